import type { PreparedRequest } from '../../../request/prepared-request';
import type { Call } from '../../call';
import { headKeyOf, urlKeyOf, variantKeyOf } from '../cache-key';
import { varyOf, type Entry } from '../entry';
import { LONGEST_TTL } from '../freshness';
import { FAILED, type GuardedStore } from './guarded-store';
import { UrlRecord } from './url-record';

/** What a store holds for one request: the entry that it selects among those of its URL, user and route. */
export class UrlEntries {
  readonly store: GuardedStore;
  readonly key: string;
  readonly record: UrlRecord;
  readonly #request: PreparedRequest;
  /** Where the request's entry is, if it has one. */
  #foundKey: string | undefined;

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

  async save(entry: Entry, ttl: number): Promise<void> {
    const { generation } = this.record;
    if (!generation) return;
    this.record.keep();
    const key = entry.method === 'HEAD' ? headKeyOf(this.key) : this.key;
    const names = varyOf(entry.headers);
    const variantKey = names.length > 0 ? variantKeyOf(key, names, this.#request) : undefined;
    await Promise.all([
      variantKey && this.store.set(key, { kind: 'vary', names }, LONGEST_TTL),
      this.store.set(variantKey ?? key, { kind: 'entry', generation, entry }, ttl),
    ]);
  }

  /** Removes the entry that `find` found. */
  async remove(): Promise<void> {
    if (this.#foundKey) await this.store.delete(this.#foundKey);
    this.#foundKey = undefined;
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
