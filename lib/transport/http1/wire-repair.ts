import type { ReaderListener } from './response-reader';

/** Rebuilds a packet with the reader's repairs, for Node's strict parser. A packet that needs none is not copied. */
export class WireRepair implements ReaderListener {
  #input!: Buffer;
  #pieces: Buffer[] = [];
  #copied = 0;

  begin(input: Buffer): void {
    this.#input = input;
    this.#copied = 0;
  }

  onRepair(start: number, end: number, text: string): void {
    this.#pieces.push(this.#input.subarray(this.#copied, start), Buffer.from(text, 'latin1'));
    this.#copied = end;
  }

  /** What stands for the packet's first `length` bytes; it may be empty. */
  finish(length: number): Buffer {
    const input = this.#input;
    if (this.#pieces.length > 0)
      return Buffer.concat([...this.#pieces.splice(0), input.subarray(this.#copied, length)]);
    return length === input.length ? input : input.subarray(0, length);
  }
}
