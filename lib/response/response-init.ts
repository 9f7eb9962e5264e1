import { STATUS_CODES } from 'node:http';
import { stringifyJson } from '../formats/json';
import { InvalidRequestError } from '../model/errors';
import { HeaderMap, type HeadersInit } from '../model/header-map';
import { anything, isCount, isText, rule, shape, text } from '../model/rules';
import { isBytes, toBuffer } from '../runtime/type-checks';

/** A response written by hand, for `Response.from` and `MockAdapter`. */
export interface ResponseInit {
  /** @default 200 */
  statusCode?: number | undefined;
  /** @default the usual phrase for the status */
  statusText?: string | undefined;
  headers?: HeadersInit | undefined;
  /** Serialised, and typed `application/json`. */
  json?: unknown;
  body?: string | Uint8Array | undefined;
}

/** @internal */
export const statusRule = rule('a status from 100 to 999', (value) => isCount(value) && value >= 100 && value <= 999);

const checkInit = shape(
  {
    statusCode: statusRule,
    statusText: text,
    headers: anything,
    json: anything,
    body: rule('a string or bytes', (value) => isText(value) || isBytes(value)),
  },
  { data: 'json', text: 'body' },
  'an object such as { statusCode: 200, json }',
);

/** @internal */
export function parseResponseInit(init: ResponseInit): {
  statusCode: number;
  statusText: string;
  headers: HeaderMap;
  body: Buffer;
} {
  checkInit(init, 'response');
  const { statusCode = 200, statusText = STATUS_CODES[statusCode] ?? '', json, body = '' } = init;
  const headers = new HeaderMap(init.headers);
  if (json === undefined) return { statusCode, statusText, headers, body: toBuffer(body) };
  if (init.body !== undefined) throw new InvalidRequestError('a response takes json or body, not both');
  if (!headers.has('Content-Type')) headers.set('Content-Type', 'application/json');
  return { statusCode, statusText, headers, body: toBuffer(stringifyJson(json)) };
}
