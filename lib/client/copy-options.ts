import type { SessionOptions } from '../request/options';
import { isIterable, isRecord } from '../shapes';

const CONTAINERS = [
  'headers',
  'params',
  'cookies',
  'timeouts',
  'tls',
  'proxies',
  'hooks',
  'retry',
  'sensitiveHeaders',
] as const;

/** Deep enough that a change to `session.requestOptions` never reaches the caller's objects. */
export function copyOptions(options: SessionOptions): SessionOptions {
  const copy: Record<string, unknown> = { ...options };
  for (const key of CONTAINERS) {
    const value = copy[key];
    if (isRecord(value))
      copy[key] = Object.fromEntries(Object.entries(value).map(([name, item]) => [name, copyList(item)]));
    // An iterator would be spent by the first call.
    else if (isIterable(value))
      copy[key] = 'next' in value || Array.isArray(value) ? [...value] : copyCollection(value);
  }
  return copy;
}

function copyList(value: unknown): unknown {
  return Array.isArray(value) ? [...value] : value;
}

/** `Map`, `Headers`, `HeaderMap` and `URLSearchParams` are each made from another of their kind. */
function copyCollection(collection: Iterable<unknown>): unknown {
  if (!('set' in collection)) return [...collection];
  return new (collection.constructor as new (entries: Iterable<unknown>) => unknown)(collection);
}
