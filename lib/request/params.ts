import { textToHeader } from '../formats/header-text';
import { entriesOf } from '../model/entries';
import { InvalidRequestError } from '../model/errors';
import { LIMITS } from '../model/limits';
import { escapeQuery, percentDecode } from '../model/url';
import {
  isAsyncIterable,
  isBlob,
  isBytes,
  isIterable,
  isRecord,
  isScalar,
  kindOf,
  plainOf,
  tagOf,
} from '../runtime/type-checks';
import type { Params } from './options/option-types';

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
    if (value === null || isScalar(value)) fields.push([key, value === null ? null : String(value)]);
    else if (isNested(value)) {
      for (const [inner, item] of entriesOf(value, what)) add(`${key}[${inner}]`, plainOf(item), depth + 1);
    } else if (isList(value)) {
      const items = Array.from(value, plainOf).filter((item) => item !== null && item !== undefined);
      // A list replaces a list whole, however their lengths differ.
      if (!items.some(isScalar)) fields.push([key, null]);
      // Repeating the key would blur where one object ends and the next begins.
      items.forEach((item, at) => add(isNested(item) || isList(item) ? `${key}[${at}]` : key, item, depth + 1));
    } else throw notAField(value, what, key);
  };
  for (const [key, value] of entriesOf(params, what)) add(key, plainOf(value), 1);
  return fields;
}

function isNested(value: unknown): boolean {
  return isRecord(value) || tagOf(value) === 'Map';
}

function isList(value: unknown): value is Iterable<unknown> {
  return isIterable(value) && !isBytes(value) && tagOf(value) !== 'Map';
}

function notAField(value: unknown, what: string, key: string): Error {
  const isFile = isBytes(value) || isBlob(value) || isAsyncIterable(value) || key.endsWith('[fileContents]');
  const advice = what === 'data' && isFile ? '. Send a file with files, or a FormData with body' : '';
  return new InvalidRequestError(
    `${what}.${key} must be text, a number, a boolean or a date, not ${kindOf(value)}${advice}`,
  );
}

export function encodeForm(fields: readonly Field[]): string {
  return new URLSearchParams(fields.filter((field): field is [string, string] => field[1] !== null)).toString();
}

/** Keys are compared as bytes, since a query need not be UTF-8. */
type Segment = readonly [key: string, encoded: string | null];

function segmentsOf(query: string): Segment[] {
  const keyOf = (pair: string): string => {
    const key = pair.split('=', 1)[0]!;
    return /[%+]/.test(key) ? percentDecode(key.replaceAll('+', ' ')).toString('latin1') : key;
  };
  return query ? query.split('&').map((pair) => [keyOf(pair), pair]) : [];
}

function segmentOf(field: Field): Segment {
  return [textToHeader(field[0]), field[1] === null ? null : encodeForm([field])];
}

/** Two `params` that stand as one option. Merged any sooner, a string would lose its bytes and `null` its effect. */
export class LayeredParams {
  readonly layers: readonly Params[];

  constructor(...layers: Params[]) {
    this.layers = layers;
  }
}

/** Each key of `params` takes the place of that key in `query`. The rest keeps its bytes and order. */
export function mergeQuery(query: string, params: Params, what: string): string {
  if (params instanceof LayeredParams) {
    return params.layers.reduce<string>((merged, layer) => mergeQuery(merged, layer, what), query);
  }
  const segments =
    typeof params === 'string'
      ? segmentsOf(escapeQuery(params.replace(/^\?/, '')))
      : flatten(params, what).map(segmentOf);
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
    } else if (!parentsOf(key).some((parent) => replacements.get(parent)?.length === 0)) merged.push(encoded!);
  }
  for (const [key, encoded] of segments) if (encoded !== null && !placed.has(key)) merged.push(encoded);
  return merged.flat().join('&');
}

/** `a` and `a[b]` for `a[b][c]`: removing either removes it too. */
function parentsOf(key: string): string[] {
  const parents: string[] = [];
  for (let at = key.indexOf('['); at > 0 && parents.length < LIMITS.paramsDepth; at = key.indexOf('[', at + 1)) {
    parents.push(key.slice(0, at));
  }
  return parents;
}

/** Adds the pairs of `extra` whose keys `query` lacks. */
export function fillQuery(query: string, extra: string): string {
  const present = new Set(segmentsOf(query).map(([key]) => key));
  const missing = segmentsOf(extra).filter(([key]) => !present.has(key));
  return [query, ...missing.map(([, encoded]) => encoded)].filter(Boolean).join('&');
}
