// What a call puts on the wire, as a server of its own saw it.
import busboy from 'busboy';
import { InvalidRequestError, request } from 'grequests';
import { expect } from 'vitest';
import { failureOf } from '../support/outcomes';
import { serve } from '../support/servers';

/** The request that arrived, with its body also as `text`. */
export async function arrival(method, options = {}, path = '/') {
  const server = await serve();
  await request(method, server.url + path, options);
  const [arrived] = server.requests;
  return Object.assign(arrived, { text: arrived.body.toString() });
}

/** The message of an `InvalidRequestError` that came before any connection. */
export async function refusal(method, options, path = '/') {
  const server = await serve();
  const error = await failureOf(request(method, server.url + path, options));
  expect(error).toBeInstanceOf(InvalidRequestError);
  expect(server.connections).toBe(0);
  return error.message;
}

/** Each header line of that name, as it was spelt. */
export function linesOf({ rawHeaders }, name) {
  return rawHeaders.flatMap((each, at) =>
    at % 2 === 0 && each.toLowerCase() === name ? `${each}: ${rawHeaders[at + 1]}` : [],
  );
}

/** A multipart body as busboy reads it: `{ name, value }` for a field, `{ name, filename, type, bytes }` for a file. */
export function partsOf({ headers, body }) {
  const parts = [];
  const parser = busboy({ headers, preservePath: true, defParamCharset: 'utf8', limits: { fieldSize: Infinity } });
  parser.on('field', (name, value) => parts.push({ name, value }));
  parser.on('file', (name, stream, { filename, mimeType }) => {
    const part = { name, filename, type: mimeType, bytes: Buffer.alloc(0) };
    parts.push(part);
    stream.on('data', (chunk) => (part.bytes = Buffer.concat([part.bytes, chunk])));
  });
  return new Promise((resolve, reject) =>
    parser
      .on('close', () => resolve(parts))
      .on('error', reject)
      .end(body),
  );
}

export function basic(userInfo) {
  return `Basic ${Buffer.from(userInfo).toString('base64')}`;
}

/** `depth` objects, each under the key `a` of the one before. */
export function nested(depth, leaf = 'x') {
  return Array.from({ length: depth }).reduce((inner) => ({ a: inner }), leaf);
}
