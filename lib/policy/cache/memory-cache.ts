import { checkStoreOptions, type CacheStore } from '../../request/options/cache-options';
import { LruMap } from './storage/lru-map';

export interface MemoryCacheOptions {
  /** The most bytes to hold. @default 64 MiB */
  maxSize?: number | undefined;
}

/**
 * A store in this process's memory. When it is full, the least recently used entries go first.
 * @example new Session({ cache: new MemoryCache({ maxSize: 256 * 1024 * 1024 }) })
 */
export class MemoryCache implements CacheStore {
  readonly #maxSize: number;
  #entries: LruMap;

  constructor(options: MemoryCacheOptions = {}) {
    checkStoreOptions(options, '');
    this.#maxSize = options.maxSize ?? 64 * 1024 * 1024;
    this.#entries = new LruMap(this.#maxSize);
  }

  /** The stored buffer itself, which must not be changed. */
  get(key: string): Buffer | undefined {
    return this.#entries.get(key);
  }

  /** An entry stays until it is pushed out, whatever its `ttl`. */
  set(key: string, bytes: Buffer, ttl?: number): void;
  set(key: string, bytes: Buffer): void {
    this.#entries.set(key, bytes);
  }

  delete(key: string): void {
    this.#entries.delete(key);
  }

  /** Removes every entry. */
  clear(): void {
    this.#entries = new LruMap(this.#maxSize);
  }

  /** @internal */
  capacity(): number {
    return this.#maxSize;
  }
}
