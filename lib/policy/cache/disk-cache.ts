import { FileError } from '../../model/errors';
import { toPath } from '../../model/file-path';
import { checkStoreOptions, type CacheStore } from '../../request/options/cache-options';
import { CacheFolder } from './storage/cache-folder';

export interface DiskCacheOptions {
  /** The most bytes to hold. @default 1 GiB */
  maxSize?: number | undefined;
}

/**
 * A store in a folder, which several processes may use at once. When it is full, the least recently used entries go
 * first. The folder is made when it is first needed, and other files in it are left alone.
 * @example new Session({ cache: new DiskCache('.cache/http') })
 */
export class DiskCache implements CacheStore {
  readonly #path: string;
  readonly #maxSize: number;
  readonly #folder: CacheFolder;

  constructor(folder: string | URL, options: DiskCacheOptions = {}) {
    this.#path = toPath(folder);
    checkStoreOptions(options, '');
    this.#maxSize = options.maxSize ?? 1024 * 1024 * 1024;
    this.#folder = new CacheFolder(this.#path, this.#maxSize);
  }

  get(key: string): Promise<Buffer | undefined> {
    return this.#withFileError('read', this.#folder.read(key));
  }

  /** An entry stays until it is pushed out, whatever its `ttl`. */
  set(key: string, bytes: Buffer, ttl?: number): Promise<void>;
  set(key: string, bytes: Buffer): Promise<void> {
    return this.#withFileError('write to', this.#folder.write(key, bytes));
  }

  delete(key: string): Promise<void> {
    return this.#withFileError('delete from', this.#folder.remove(key));
  }

  /** Removes every entry, those of other processes too. */
  clear(): Promise<void> {
    return this.#withFileError('clear', this.#folder.clear());
  }

  /** @internal */
  capacity(): number {
    return this.#maxSize;
  }

  #withFileError<T>(verb: string, operation: Promise<T>): Promise<T> {
    return operation.catch((cause: unknown) => {
      throw new FileError(`cannot ${verb} the cache in ${this.#path}`, this.#path, cause);
    });
  }
}
