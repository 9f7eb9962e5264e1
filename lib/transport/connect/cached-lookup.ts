export interface CachedLookupOptions {
  ttl?: number | undefined;
}

export function cachedLookup(): never {
  throw new Error('not built yet');
}
