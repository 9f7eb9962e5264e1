import { positiveCount, rule, shape } from '../../model/rules';
import { isObject } from '../../runtime/type-checks';

/** Where a cache keeps its entries. A `Map` is one, and so is a Keyv. */
export interface CacheStore {
  get(key: string): Buffer | null | undefined | PromiseLike<Buffer | null | undefined>;
  /** `ttl` is how many milliseconds the entry can be of use, and may be ignored. */
  set(key: string, bytes: Buffer, ttl: number): unknown;
  delete(key: string): unknown;
}

const MODES = ['default', 'no-store', 'reload', 'no-cache', 'force-cache', 'only-if-cached'] as const;

/** As fetch's `cache`. */
export type CacheMode = (typeof MODES)[number];
/** `'revalidated'` is a stored response that the server confirmed; `'stale'` is one served past its lifetime. */
export type CacheStatus = 'miss' | 'hit' | 'revalidated' | 'stale';

/** @internal */
export const CACHE_RULE = rule(
  'true, false, or a store with get, set and delete',
  (value) =>
    typeof value === 'boolean' ||
    (isObject(value) && ['get', 'set', 'delete'].every((name) => typeof value[name] === 'function')),
);
/** @internal */
export const CACHE_MODE_RULE = rule(`one of ${MODES.join(', ')}`, (value) => MODES.includes(value as CacheMode));
/** Of `MemoryCache` and `DiskCache`. @internal */
export const checkStoreOptions = shape({ maxSize: positiveCount }, { max: 'maxSize', size: 'maxSize' });
