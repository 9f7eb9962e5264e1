import { Readable } from 'node:stream';

/** A Node stream over a body's chunks. `destroy` drops what a stream holds, so a failure waits until that is read. */
export class BodyReadable extends Readable {
  readonly #chunks: AsyncGenerator<Buffer>;
  #isReading = false;
  #failure: { error: Error } | undefined;

  constructor(chunks: AsyncGenerator<Buffer>) {
    // The chunks are read ahead already. With more held here, the call could end while a stalled reader needs its abort.
    super({ highWaterMark: 1 });
    this.#chunks = chunks;
  }

  /** For a failure that comes while no chunk is asked for, as when a pipeline's destination has stalled. */
  interrupt(error: Error): void {
    if (!this.#isReading && this.listenerCount('error') > 0) this.destroy(error);
  }

  override read(size?: number): unknown {
    // As at the end of a stream, the last read may give less than `size`.
    const chunk = super.read(this.#failure && size ? Math.min(size, this.readableLength) : size);
    if (this.#failure && this.readableLength === 0) this.destroy(this.#failure.error);
    return chunk;
  }

  override _read(): void {
    this.#isReading = true;
    this.#chunks.next().then(
      ({ done, value }) => {
        this.#isReading = false;
        this.push(done ? null : value);
      },
      (error: Error) => {
        this.#failure = { error };
        if (this.readableLength === 0) this.destroy(error);
        else this.emit('readable');
      },
    );
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    void this.#chunks.return(undefined);
    done(error);
  }
}
