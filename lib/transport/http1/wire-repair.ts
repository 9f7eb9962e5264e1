import { LIMITS } from '../../model/limits';
import { headersTooLarge } from '../network-errors';
import { checkOpening, plainHead, repairHead, type Head } from './head-repair';

const LF = 10;
// A longer head is read line by line.
const USUAL_HEAD = 8192;
const CHUNK_SIZE = /^[ \t]*0*([\da-f]{1,13})(?:[ \t;]|$)/i;
// Enough to get past any litter and "HTTP/".
const OPENING = 9;

type State = Head['next'] | 'chunk-data' | 'chunk-end' | 'trailers';

/** Stands between a socket and Node's parser, and mends heads and chunk framing. Body bytes pass as they are. */
export class WireRepair {
  /** Whether the connection must not carry another request. */
  ambiguous = false;
  #state: State = 'head';
  #lines: string[] = [];
  #line = '';
  /** Bytes read of the head, or of the framing line, at hand. */
  #held = 0;
  #chunkLeft = 0;

  /** Whether the head of the final response is still to come. */
  get inHead(): boolean {
    return this.#state === 'head';
  }

  expectResponse(): void {
    this.#state = 'head';
    this.#line = '';
    this.#held = 0;
  }

  /** The bytes to parse in place of `input`; there may be none yet. */
  mend(input: Buffer): Buffer {
    let at = this.#state === 'head' && this.#held === 0 ? this.#skipPlainHead(input) : 0;
    if (this.#state === 'bytes') return input;
    const output: Buffer[] = [];
    let copied = 0;
    while (at < input.length && (this.#state as State) !== 'bytes') {
      if (this.#state === 'chunk-data') {
        const size = Math.min(this.#chunkLeft, input.length - at);
        at += size;
        if ((this.#chunkLeft -= size) === 0) this.#state = 'chunk-end';
        continue;
      }
      const end = input.indexOf(LF, at) + 1 || input.length;
      const piece = input.toString('latin1', at, end);
      const mended = this.#read(piece);
      if (mended !== piece) {
        output.push(input.subarray(copied, at), Buffer.from(mended, 'latin1'));
        copied = end;
      }
      at = end;
    }
    return output.length === 0 ? input : Buffer.concat([...output, input.subarray(copied)]);
  }

  #skipPlainHead(input: Buffer): number {
    const head = plainHead(input.toString('latin1', 0, USUAL_HEAD));
    if (!head) return 0;
    this.#state = head.next;
    return head.text.length;
  }

  /** Takes a line or a part of one, and gives what stands for it. */
  #read(piece: string): string {
    const before = this.#line.length;
    const text = this.#line + piece;
    if ((this.#held += piece.length) > LIMITS.headerBytes) throw headersTooLarge();
    if (this.#state === 'head' && this.#lines.length === 0 && before < OPENING) checkOpening(text);
    this.#line = piece.endsWith('\n') ? '' : text;
    if (this.#line) return '';
    // A script on Windows that prints CRLF sends CR CR LF.
    let end = text.length - 1;
    while (text[end - 1] === '\r') end--;
    return this.#state === 'head' ? this.#headLine(text.slice(0, end)) : this.#framingLine(text.slice(0, end));
  }

  #headLine(line: string): string {
    if (line) this.#lines.push(line);
    if (line || this.#lines.length === 0) return '';
    const { text, next, ambiguous } = repairHead(this.#lines.splice(0));
    this.#state = next;
    this.#held = 0;
    this.ambiguous ||= ambiguous;
    return text;
  }

  #framingLine(line: string): string {
    if (this.#state === 'trailers') {
      if (line)
        return /^[\w-]+:[\t\x20-\x7e]*$/.test(line) && !/^(?:content-length|transfer-enc)/i.test(line)
          ? `${line}\r\n`
          : '';
      this.#state = 'bytes';
      return '\r\n';
    }
    this.#held = 0;
    if (this.#state === 'chunk-end') {
      this.#state = 'chunks';
      return line ? this.#giveUp(`${line}\r\n`) : '\r\n';
    }
    const size = CHUNK_SIZE.exec(line)?.[1];
    if (size === undefined) return this.#giveUp(`${line}\r\n`);
    this.#chunkLeft = parseInt(size, 16);
    this.#state = this.#chunkLeft > 0 ? 'chunk-data' : 'trailers';
    return `${size}\r\n`;
  }

  #giveUp(text: string): string {
    this.#state = 'bytes';
    this.ambiguous = true;
    return text;
  }
}
