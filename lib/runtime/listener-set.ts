/**
 * Listeners that come and go with every call, in no order. A long-lived `Set` would keep those that have gone, and
 * their responses, alive until the next full collection.
 */
export class ListenerSet {
  readonly #entries: { listener: () => void; at: number }[] = [];

  get size(): number {
    return this.#entries.length;
  }

  /** Returns the function that takes it out again. */
  add(listener: () => void): () => void {
    const entries = this.#entries;
    const entry = { listener, at: entries.length };
    entries.push(entry);
    return () => {
      if (entries[entry.at] !== entry) return;
      const last = entries.pop()!;
      if (last !== entry) entries[(last.at = entry.at)] = last;
    };
  }

  callEach(): void {
    for (const entry of [...this.#entries]) if (this.#entries[entry.at] === entry) entry.listener();
  }
}
