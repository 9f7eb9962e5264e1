// Invalidation for every user at once. Each URL has a record with a random generation, and an entry is valid only while
// the record has the generation that it had before the entry's request left. Deleting the record invalidates them all.
import type { CacheStore } from '../../../request/options/cache-options';
import { BoundedCache } from '../../../runtime/bounded-cache';
import { randomId } from '../cache-key';
import { LONGEST_TTL } from '../freshness';
import type { Item } from './entry-format';
import { FAILED, type Eventually, type GuardedStore } from './guarded-store';

interface StoreState {
  /** The records being written, so that concurrent calls agree on one generation. */
  creating: Map<string, Promise<string | undefined>>;
  /** The records that the store failed to delete. This process, at least, knows not to trust them. */
  undeleted: BoundedCache<string, boolean> | undefined;
}

const states = new WeakMap<CacheStore, StoreState>();
/** For each generation that was made here and has no entry yet, the number of calls that may still give it one. */
const unused = new Map<string, { count: number }>();

export async function invalidateUrl(store: GuardedStore, key: string): Promise<void> {
  if (!(await store.delete(key))) (stateOf(store).undeleted ??= new BoundedCache(10_000)).set(key, true);
}

/** A URL's record, as one call sees it. */
export class UrlRecord {
  /** `undefined` if there is no record, or the store failed. */
  generation: string | undefined;
  readonly #store: GuardedStore;
  readonly #key: string;
  #hasFailed = false;
  #users: { count: number } | undefined;

  constructor(store: GuardedStore, key: string) {
    this.#store = store;
    this.#key = key;
  }

  read(): Eventually<void> {
    const item = this.#store.get(this.#key);
    return item instanceof Promise ? item.then((read) => this.#take(read)) : this.#take(item);
  }

  /** Before the request leaves: makes the record if there is none. `close` must follow. */
  async open(): Promise<void> {
    if (this.generation === undefined && !this.#hasFailed) {
      const { creating } = stateOf(this.#store);
      const created = creating.get(this.#key) ?? this.#create().finally(() => creating.delete(this.#key));
      creating.set(this.#key, created);
      this.generation = await created;
    }
    this.#users = this.generation === undefined ? undefined : unused.get(this.generation);
    if (this.#users) this.#users.count++;
  }

  /** Says that an entry will depend on the record. */
  keep(): void {
    if (this.generation) unused.delete(this.generation);
  }

  /** Deletes a record that was made in vain, so that URLs that are never stored do not fill the store. */
  async close(): Promise<void> {
    if (this.#users && --this.#users.count === 0 && unused.delete(this.generation!))
      await this.#store.delete(this.#key);
  }

  #take(item: Item | undefined | typeof FAILED): void {
    if (item === FAILED) this.#hasFailed = true;
    else if (item?.kind === 'url' && !stateOf(this.#store).undeleted?.get(this.#key)) this.generation = item.generation;
  }

  async #create(): Promise<string | undefined> {
    // Another call may have made it since our first look.
    await this.read();
    if (this.generation !== undefined || this.#hasFailed) return this.generation;
    const generation = randomId();
    if (!(await this.#store.set(this.#key, { kind: 'url', generation }, LONGEST_TTL))) return undefined;
    const { undeleted } = stateOf(this.#store);
    if (undeleted?.get(this.#key)) undeleted.set(this.#key, false);
    else unused.set(generation, { count: 0 });
    return generation;
  }
}

function stateOf({ store }: GuardedStore): StoreState {
  let state = states.get(store);
  if (!state) states.set(store, (state = { creating: new Map(), undeleted: undefined }));
  return state;
}
