/** Reads a stream of chunks with look-ahead, for formats whose framing we walk ourselves. */
export class ByteReader {
  readonly #chunks: AsyncIterator<Buffer>;
  #held: Buffer | undefined;

  constructor(chunks: AsyncIterable<Buffer>) {
    this.#chunks = chunks[Symbol.asyncIterator]();
  }

  /** The next bytes, however many have come; `undefined` at the end. */
  async next(): Promise<Buffer | undefined> {
    const held = this.#held;
    this.#held = undefined;
    if (held) return held;
    const result = await this.#chunks.next();
    return result.done ? undefined : result.value;
  }

  unread(bytes: Buffer): void {
    if (bytes.length > 0) this.#held = this.#held ? Buffer.concat([bytes, this.#held]) : bytes;
  }

  /** `count` bytes, or fewer at the end. */
  async take(count: number): Promise<Buffer> {
    const pieces: Buffer[] = [];
    for (let missing = count; missing > 0;) {
      const chunk = await this.next();
      if (!chunk) break;
      pieces.push(chunk.subarray(0, missing));
      this.unread(chunk.subarray(missing));
      missing -= chunk.length;
    }
    return Buffer.concat(pieces);
  }

  async peek(count: number): Promise<Buffer> {
    const bytes = await this.take(count);
    this.unread(bytes);
    return bytes;
  }

  async *rest(): AsyncGenerator<Buffer> {
    for (let chunk = await this.next(); chunk; chunk = await this.next()) yield chunk;
  }

  async close(): Promise<void> {
    await this.#chunks.return?.();
  }
}
