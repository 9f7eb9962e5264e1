import type { Writable } from 'node:stream';
import { BodySource } from '../request/body/body-source';
import type { PreparedRequest } from '../request/prepared-request';
import { Cancellation, untilAborted } from '../runtime/cancellation';
import { nextTurn } from '../runtime/host';
import type { Attempt } from './attempt';

const AT_ONCE = 64 * 1024;
// Writes that the kernel takes at once never yield, and an answer or a timer would go unseen.
const BYTES_PER_TURN = 1024 * 1024;
const PATIENCE = 1000;

/** Sends a body with back-pressure, and minds an answer that comes before it is done (RFC 9112 §9.5). */
export class BodyWriter {
  /** Whether all of it was written. */
  finished = false;
  /** Settles when the writing is over, whole or not. A source's failure goes to the watch. */
  readonly ended: Promise<void>;
  readonly #cancellation = new Cancellation();
  readonly #attempt: Attempt;
  #answered = false;
  #timer: NodeJS.Timeout | undefined;
  #start!: () => void;

  /** Not if there is no body, or one small enough to go out with the head. */
  static isNeeded({ body, headers }: PreparedRequest): boolean {
    return body !== undefined && (!Buffer.isBuffer(body) || body.length > AT_ONCE || headers.has('Expect'));
  }

  static for(request: PreparedRequest, sink: Writable, attempt: Attempt): BodyWriter | undefined {
    return BodyWriter.isNeeded(request) ? new BodyWriter(BodySource.of(request.body!), sink, attempt) : undefined;
  }

  private constructor(body: BodySource, sink: Writable, attempt: Attempt) {
    this.#attempt = attempt;
    attempt.listen(() => this.stop());
    this.ended = untilAborted(new Promise<void>((resolve) => (this.#start = resolve)), this.#cancellation)
      .then(() => this.#write(body, sink))
      .catch((error: unknown) => void (this.#cancellation.aborted || attempt.abort(error)))
      .finally(() => clearTimeout(this.#timer));
  }

  /** A server that was asked to say "continue" may not know how, and is not waited for long (RFC 9110 §10.1.1). */
  start(awaitContinue = false): void {
    if (awaitContinue && !this.#cancellation.aborted) this.#timer = setTimeout(this.#start, PATIENCE);
    else this.#start();
  }

  /** A refusal ends the upload. After a success it goes on, unless it stalls once the response is whole. */
  answer(statusCode: number, isWhole: () => boolean): void {
    this.#answered = true;
    clearTimeout(this.#timer);
    if (statusCode >= 300) return this.stop();
    this.#start();
    if (!this.finished && !this.#cancellation.aborted)
      this.#timer = setInterval(() => isWhole() && this.stop(), PATIENCE);
  }

  stop(): void {
    if (!this.finished) this.#cancellation.abort(new Error('the upload was stopped'));
  }

  async #write(body: BodySource, sink: Writable): Promise<void> {
    let sinceTurn = 0;
    this.#waitOnServer(false);
    for await (const chunk of body.open(this.#cancellation)) {
      if ((sinceTurn += Math.max(chunk.length, 4096)) > BYTES_PER_TURN) {
        sinceTurn = 0;
        await nextTurn();
      }
      this.#cancellation.throwIfAborted();
      this.#waitOnServer(true);
      // The connection reports a failed write, along with any answer that came before it.
      if (await untilAborted(new Promise((done) => sink.write(chunk, done)), this.#cancellation)) return this.stop();
      this.#waitOnServer(false);
    }
    this.#cancellation.throwIfAborted();
    this.finished = true;
    this.#waitOnServer(true);
    sink.end();
  }

  #waitOnServer(waiting: boolean): void {
    if (this.#answered) this.#timer?.refresh();
    else if (waiting) this.#attempt.enter('read');
    else this.#attempt.rest();
  }
}
