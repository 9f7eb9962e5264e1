import { InvalidRequestError } from '../errors';
import { LIMITS } from '../limits';
import { entriesOf, isIterable, isBytes, isRecord, kindOf, tagOf } from '../shapes';
import { escapeQuery, percentDecode } from '../url';
import type { Params } from './option-types';

/** A flattened key and its value. `null` removes the key. */
export type Field = readonly [key: string, value: string | null];

/** `what` names the option in errors. */
export function flatten(params: Params, what: string): Field[] {
  if (typeof params === 'string') return [...new URLSearchParams(params)];
  const fields: Field[] = [];
  const add = (key: string, value: unknown, depth: number): void => {
    if (depth > LIMITS.paramsDepth) {
      throw new InvalidRequestError(`${what} nests deeper than ${LIMITS.paramsDepth} levels, or contains itself`);
    }
    if (value === undefined) return;
    if (isNested(value)) {
      for (const [inner, item] of entriesOf(value, what)) add(`${key}[${inner}]`, item, depth + 1);
    } else if (isList(value)) {
      const items = [...value].filter((item) => item !== null && item !== undefined);
      if (items.length === 0) fields.push([key, null]);
      // Repeating the key would blur where one object ends and the next begins.
      items.forEach((item, at) => add(isNested(item) || isList(item) ? `${key}[${at}]` : key, item, depth + 1));
    } else fields.push([key, value === null ? null : scalarText(value, `${what}.${key}`)]);
  };
  for (const [key, value] of entriesOf(params, what)) add(key, value, 1);
  return fields;
}

function isNested(value: unknown): boolean {
  return isRecord(value) ? typeof value.toJSON !== 'function' : tagOf(value) === 'Map';
}

function isList(value: unknown): value is Iterable<unknown> {
  return isIterable(value) && !isBytes(value) && tagOf(value) !== 'Map';
}

function scalarText(value: unknown, name: string): string {
  // Dates, URLs, and classes such as decimals and ids say what they are through toJSON.
  const { toJSON } = Object(value) as { toJSON?: unknown };
  const scalar: unknown = typeof toJSON === 'function' ? toJSON.call(value) : value;
  if (/^(?:string|number|boolean|bigint)$/.test(typeof scalar)) return String(scalar);
  const kind = tagOf(value) === 'Date' ? 'an invalid date' : kindOf(value);
  throw new InvalidRequestError(`${name} must be text, a number, a boolean or a date, not ${kind}`);
}

export function encodeForm(fields: readonly Field[]): string {
  return new URLSearchParams(fields.filter((field): field is [string, string] => field[1] !== null)).toString();
}

type Segment = readonly [key: string, encoded: string | null];

function segmentsOf(query: string): Segment[] {
  const keyOf = (pair: string): string => percentDecode(pair.split('=', 1)[0]!.replaceAll('+', ' ')).toString();
  return query ? query.split('&').map((pair) => [keyOf(pair), pair]) : [];
}

/** Each key of `params` takes the place of that key in `query`. The rest keeps its bytes and order. */
export function mergeQuery(query: string, params: Params, what: string): string {
  const segments: Segment[] =
    typeof params === 'string'
      ? segmentsOf(escapeQuery(params.replace(/^\?/, '')))
      : flatten(params, what).map((field) => [field[0], field[1] === null ? null : encodeForm([field])]);
  const replacements = new Map<string, string[]>();
  for (const [key, encoded] of segments) {
    if (!replacements.has(key)) replacements.set(key, []);
    if (encoded !== null) replacements.get(key)!.push(encoded);
  }
  const merged: (string | string[])[] = [];
  const placed = new Set<string>();
  for (const [key, encoded] of segmentsOf(query)) {
    const replacement = replacements.get(key);
    if (replacement) {
      if (!placed.has(key)) merged.push(replacement);
      placed.add(key);
      // Removing `a` removes `a[b]` too.
    } else if (replacements.get(key.split('[', 1)[0]!)?.length !== 0) merged.push(encoded!);
  }
  for (const [key, encoded] of segments) if (encoded !== null && !placed.has(key)) merged.push(encoded);
  return merged.flat().join('&');
}

/** Adds the pairs of `extra` whose keys `query` lacks. */
export function fillQuery(query: string, extra: string): string {
  const present = new Set(segmentsOf(query).map(([key]) => key));
  const missing = segmentsOf(extra).filter(([key]) => !present.has(key));
  return [query, ...missing.map(([, encoded]) => encoded)].filter(Boolean).join('&');
}
