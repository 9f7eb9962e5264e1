/** Reads a stream of chunks with look-ahead, for formats whose framing we parse ourselves. */
export class ByteReader {
  readonly #chunks: AsyncIterator<Buffer>;
  /** Bytes handed back, the next ones last. */
  readonly #held: Buffer[] = [];

  constructor(chunks: AsyncIterable<Buffer>) {
    this.#chunks = chunks[Symbol.asyncIterator]();
  }

  /** The next bytes, however many have come; `undefined` at the end. */
  async next(): Promise<Buffer | undefined> {
    const held = this.#held.pop();
    if (held) return held;
    const result = await this.#chunks.next();
    return result.done ? undefined : result.value;
  }

  unread(bytes: Buffer): void {
    if (bytes.length > 0) this.#held.push(bytes);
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

  /** As `take`, but the bytes are still to be read. */
  async peek(count: number): Promise<Buffer> {
    const chunk = (await this.next()) ?? Buffer.alloc(0);
    const bytes = chunk.length >= count ? chunk : Buffer.concat([chunk, await this.take(count - chunk.length)]);
    this.unread(bytes);
    return bytes.subarray(0, count);
  }

  async close(): Promise<void> {
    await this.#chunks.return?.();
  }
}
