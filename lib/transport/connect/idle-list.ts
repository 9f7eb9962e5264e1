// One bound on the idle connections of the whole process, so that neither many hosts nor forgotten sessions use up
// its descriptors.

export const IDLE_LIMIT = 128;

/** A connection's entry among the idle ones. They form a list: a `Set` would rehash every few calls. */
export class IdleEntry {
  /** Joins the newest to the oldest. */
  static readonly #ends = new IdleEntry({ close() {} });
  static #count = 0;

  readonly #connection: { close(): void };
  #older: IdleEntry = this;
  #newer: IdleEntry = this;

  constructor(connection: { close(): void }) {
    this.#connection = connection;
  }

  /** Past the limit, the connection that has been idle longest is closed. */
  take(limit = IDLE_LIMIT): void {
    if (this.#older !== this) return;
    const ends = IdleEntry.#ends;
    this.#older = ends.#older;
    this.#newer = ends;
    this.#older.#newer = ends.#older = this;
    if (++IdleEntry.#count <= Math.max(limit, IDLE_LIMIT)) return;
    const oldest = ends.#newer;
    oldest.leave();
    oldest.#connection.close();
  }

  leave(): void {
    if (this.#older === this) return;
    this.#older.#newer = this.#newer;
    this.#newer.#older = this.#older;
    this.#older = this.#newer = this;
    IdleEntry.#count--;
  }
}
