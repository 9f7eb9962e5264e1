import { readFileSync, statSync } from 'node:fs';
import { Recent } from './recent';

interface Entry<T> {
  version: string;
  checked: number;
  value: T | undefined;
}

/** Small settings files that every call may consult: parsed once, and again when they change. */
export class FileCache<T> {
  readonly #entries = new Recent<string, Entry<T>>(64);
  readonly #parse: (bytes: Buffer) => T;

  constructor(parse: (bytes: Buffer) => T) {
    this.#parse = parse;
  }

  /** `undefined` if there is no such file. For `maxAge` ms after a look, the disk is not asked again. */
  read(path: string, maxAge = 0): T | undefined {
    const known = this.#entries.get(path);
    const checked = performance.now();
    if (known && checked - known.checked < maxAge) return known.value;
    const stats = statSync(path, { throwIfNoEntry: false });
    const version = stats ? `${stats.ino} ${stats.size} ${stats.ctimeMs}` : '';
    const value = known?.version === version ? known.value : stats && this.#parse(readFileSync(path));
    return this.#entries.set(path, { version, checked, value }).value;
  }
}
