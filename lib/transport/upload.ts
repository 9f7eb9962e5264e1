import type { PreparedRequest } from '../request/prepared-request';
import { now, startRealTimer, type Timer } from '../runtime/host';
import type { Attempt } from './attempt';
import { BodyWriter, type WriterListener } from './body-writer';
import { afterPoll } from './connection-health';
import type { Exchange } from './exchange';
import { expectsContinue } from './resend';

const LARGEST_WITH_HEAD = 64 * 1024;
// A server that has said all and takes nothing for this long has stopped reading. One that was slow before gets longer.
const LEAST_STALL = 4000;
const STALL_FACTOR = 4;

export interface UploadListener {
  /** After the answer: the upload has moved, and waits for this side now. */
  onUploadWait(on: 'source' | 'server'): void;
  onUploadOver(): void;
}

/** The request's side of a transfer. It outlives an early success, and ends at an early refusal (RFC 9112 §9.5). */
export class Upload implements WriterListener {
  state: 'sending' | 'sent' | 'stopped' = 'sending';
  readonly #request: PreparedRequest;
  readonly #exchange: Exchange;
  readonly #attempt: Attempt;
  readonly #listener: UploadListener;
  readonly #writer: BodyWriter | undefined;
  /** Whether the exchange has been given all of the body. */
  #written: boolean;
  #answered = false;
  #draining = false;
  #responseEnded = false;
  /** Since when it waits for the server; `undefined` while it waits for the source. */
  #blockedSince: number | undefined;
  #longestBlock = 0;
  #stallTimer: Timer | undefined;

  constructor(request: PreparedRequest, exchange: Exchange, attempt: Attempt, listener: UploadListener) {
    const body = request.body!;
    this.#request = request;
    this.#exchange = exchange;
    this.#attempt = attempt;
    this.#listener = listener;
    this.#written = Buffer.isBuffer(body) && body.length <= LARGEST_WITH_HEAD && !request.headers.has('Expect');
    this.#writer = this.#written ? undefined : new BodyWriter(body, exchange, this);
  }

  /** `false` if the body is small enough to go out with the head. */
  get isStreamed(): boolean {
    return this.#writer !== undefined;
  }

  get opened(): boolean {
    return this.#writer?.opened ?? false;
  }

  get waitsOnSource(): boolean {
    return this.state === 'sending' && !this.#written && this.#blockedSince === undefined;
  }

  onHeadSent(): void {
    if (expectsContinue(this.#request)) this.#writer?.awaitContinue();
    else this.#writer?.start();
  }

  onContinue(): void {
    this.#writer?.start();
  }

  onAnswer(statusCode: number): void {
    this.#answered = true;
    if (statusCode < 300) this.#writer?.start();
    // A refusal that is still arriving may end only once the server has read the request.
    else if (this.isStreamed && !this.opened) this.stop();
  }

  /** From here on nothing but the upload keeps the call open. */
  onResponseEnd(statusCode: number): void {
    this.#responseEnded = true;
    if (statusCode >= 300 && !this.#written) return this.stop();
    if (this.#written) this.#flush();
    if (this.state !== 'sending') return;
    if (statusCode >= 300) afterPoll(() => this.stop());
    else if (!this.waitsOnSource && !this.#draining) this.#watchForStall();
  }

  stop(): void {
    if (this.state !== 'sending') return;
    this.#writer?.stop();
    this.#end('stopped');
  }

  onWait(on: 'source' | 'server'): void {
    const at = now();
    this.#longestBlock = Math.max(this.#longestBlock, at - (this.#blockedSince ?? at));
    this.#blockedSince = on === 'server' ? at : undefined;
    this.#stallTimer?.cancel();
    if (this.#answered) this.#listener.onUploadWait(on);
    else if (on === 'server') this.#attempt.enter('read');
    else this.#attempt.stopTimer();
    if (this.#responseEnded && on === 'server') this.#watchForStall();
  }

  onWritten(): void {
    this.#written = true;
    if (this.#responseEnded) this.#flush();
  }

  onUploadClosed(): void {
    this.stop();
  }

  onSourceFailure(error: unknown): void {
    this.#attempt.abort(error);
  }

  #flush(): void {
    this.#exchange.flush(
      () => this.#end('sent'),
      () => this.#drain(),
    );
  }

  /** Its progress cannot be seen, so only the read timeout bounds it. */
  #drain(): void {
    this.#draining = true;
    this.#stallTimer?.cancel();
    if (this.state === 'sending') this.#attempt.enter('read');
  }

  #watchForStall(): void {
    const limit = Math.max(LEAST_STALL, STALL_FACTOR * this.#longestBlock);
    const since = this.#blockedSince;
    // If this process was busy, the kernel may have room by now.
    this.#stallTimer = startRealTimer(limit, () => afterPoll(() => this.#blockedSince === since && this.stop()));
  }

  #end(state: 'sent' | 'stopped'): void {
    if (this.state !== 'sending') return;
    this.state = state;
    this.#stallTimer?.cancel();
    this.#listener.onUploadOver();
  }
}
