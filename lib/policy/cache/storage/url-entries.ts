import type { CacheStore } from '../../../request/options/cache-options';
import type { PreparedRequest } from '../../../request/prepared-request';
import { BoundedCache } from '../../../runtime/bounded-cache';
import type { Call } from '../../call';
import { headKeyOf, urlKeyOf, variantKeyOf } from '../cache-key';
import { varyOf, type Entry } from '../entry';
import { LONGEST_TTL } from '../freshness';
import { FAILED, type GuardedStore } from './guarded-store';
import { UrlRecord } from './url-record';

/** For the keys that this process changed last in each store, the number of the request that changed them. */
const lastChanges = new WeakMap<CacheStore, BoundedCache<string, number>>();
let requestCount = 0;

/** What a store holds for one request: the entry that it selects among those of its URL, user and route. */
export class UrlEntries {
  readonly store: GuardedStore;
  readonly key: string;
  readonly record: UrlRecord;
  readonly #request: PreparedRequest;
  /** Where the request's entry is, if it has one. */
  #foundKey: string | undefined;
  #requestNumber = 0;

  constructor(store: GuardedStore, request: PreparedRequest, key: string, record?: UrlRecord) {
    this.store = store;
    this.key = key;
    this.record = record ?? new UrlRecord(store, urlKeyOf(request.target));
    this.#request = request;
  }

  /** Changes when the URL is invalidated. `undefined` while nothing can be stored. */
  get id(): string | undefined {
    const { generation } = this.record;
    return generation && `${this.key} ${generation}`;
  }

  /** The same for the variant that `find` found. */
  get variantId(): string {
    return `${this.#foundKey} ${this.record.generation}`;
  }

  forCall(call: Call): UrlEntries {
    const copy = new UrlEntries(this.store.forCall(call), this.#request, this.key, this.record);
    copy.#foundKey = this.#foundKey;
    return copy;
  }

  /** An answer to GET serves a HEAD too. */
  async find(): Promise<Entry | undefined> {
    const entry = await this.#findUnder(this.key, this.record.read());
    if (entry || this.#request.method !== 'HEAD' || !this.record.generation) return entry;
    return this.#findUnder(headKeyOf(this.key));
  }

  /** Call it as the request leaves. */
  markSent(): void {
    this.#requestNumber = ++requestCount;
  }

  /** Gives `false` if the store failed. */
  async save(entry: Entry, ttl: number): Promise<boolean> {
    const { generation } = this.record;
    if (!generation) return false;
    this.record.keep();
    const key = entry.method === 'HEAD' ? headKeyOf(this.key) : this.key;
    const names = varyOf(entry.headers);
    const variantKey = names.length > 0 ? variantKeyOf(key, names, this.#request) : undefined;
    if (!this.#claim(variantKey ?? key)) return true;
    const results = await Promise.all([
      !variantKey || this.store.set(key, { kind: 'vary', names }, LONGEST_TTL),
      this.store.set(variantKey ?? key, { kind: 'entry', generation, entry }, ttl),
    ]);
    return results.every(Boolean);
  }

  /** Removes the entry that `find` found. */
  async remove(): Promise<void> {
    if (this.#foundKey && this.#claim(this.#foundKey)) await this.store.delete(this.#foundKey);
    this.#foundKey = undefined;
  }

  /** A slow answer must not undo the answer to a later request (RFC 9111 §4). */
  #claim(key: string): boolean {
    const { store } = this.store;
    let changes = lastChanges.get(store);
    if (!changes) lastChanges.set(store, (changes = new BoundedCache(1024)));
    if ((changes.get(key) ?? 0) > this.#requestNumber) return false;
    changes.set(key, this.#requestNumber);
    return true;
  }

  async #findUnder(firstKey: string, readingRecord?: void | Promise<void>): Promise<Entry | undefined> {
    let key = firstKey;
    let item = await this.store.get(key);
    if (readingRecord) await readingRecord;
    const { generation } = this.record;
    if (generation && item !== FAILED && item?.kind === 'vary') {
      key = variantKeyOf(key, item.names, this.#request);
      item = await this.store.get(key);
    }
    if (item === FAILED || item?.kind !== 'entry') return undefined;
    this.#foundKey = key;
    return item.generation === generation ? item.entry : undefined;
  }
}
