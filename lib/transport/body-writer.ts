import { BodySource } from '../request/body/body-source';
import { Cancellation, untilAborted } from '../runtime/cancellation';
import { nextTurn, startRealTimer, type Timer } from '../runtime/host';
import type { Exchange } from './exchange';

// Writes that the kernel takes at once never yield, and an answer or a timer would go unseen.
const BYTES_PER_TURN = 1024 * 1024;
// A server that was asked to say "continue" may not know how, and is not waited for long (RFC 9110 §10.1.1).
const CONTINUE_TIMEOUT = 1000;

export interface WriterListener {
  /** Whom the upload now waits for. */
  onWait(on: 'source' | 'server'): void;
  /** All of the body and its end have been given to the exchange. */
  onWritten(): void;
  onUploadClosed(): void;
  onSourceFailure(error: unknown): void;
}

/** Copies a request body to an exchange, with back-pressure. */
export class BodyWriter {
  /** Whether reading has begun, which uses up a stream. */
  opened = false;
  readonly #cancellation = new Cancellation();
  readonly #body: BodySource;
  readonly #exchange: Exchange;
  readonly #listener: WriterListener;
  #timer: Timer | undefined;
  #begin!: () => void;

  constructor(body: Buffer | BodySource, exchange: Exchange, listener: WriterListener) {
    this.#body = BodySource.of(body);
    this.#exchange = exchange;
    this.#listener = listener;
    // Chained now, so that the source and the progress listener run in the caller's async context, whoever starts them.
    new Promise<void>((resolve) => (this.#begin = resolve))
      .then(() => this.#write())
      .catch((error: unknown) => this.#cancellation.aborted || listener.onSourceFailure(error));
  }

  start(): void {
    if (this.opened || this.#cancellation.aborted) return;
    this.opened = true;
    this.#timer?.cancel();
    this.#begin();
  }

  /** Starts by itself if no `100 Continue` comes. */
  awaitContinue(): void {
    if (!this.opened && !this.#cancellation.aborted) this.#timer = startRealTimer(CONTINUE_TIMEOUT, () => this.start());
  }

  /** Closes the source. */
  stop(): void {
    this.#timer?.cancel();
    this.#cancellation.abort(new Error('the upload was stopped'));
  }

  async #write(): Promise<void> {
    const cancellation = this.#cancellation;
    const listener = this.#listener;
    let sinceTurn = 0;
    cancellation.throwIfAborted();
    listener.onWait('source');
    for await (const chunk of this.#body.open(cancellation)) {
      if ((sinceTurn += Math.max(chunk.length, 4096)) > BYTES_PER_TURN) {
        sinceTurn = 0;
        await nextTurn();
      }
      cancellation.throwIfAborted();
      listener.onWait('server');
      const failure = await untilAborted(new Promise((done) => this.#exchange.write(chunk, done)), cancellation);
      // The exchange reports a failed write itself, after any answer that came before it.
      if (failure) return listener.onUploadClosed();
      listener.onWait('source');
    }
    cancellation.throwIfAborted();
    listener.onWait('server');
    this.#exchange.end();
    listener.onWritten();
  }
}
