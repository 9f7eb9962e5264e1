import { reasonOf } from '../model/abort-errors';
import { TimeoutError } from '../model/errors';
import { onAbort, Cancellation } from '../runtime/cancellation';
import { startTimer, type Timer } from '../runtime/host';
import type { Hop } from './adapter';
import type { Connection } from './http1/http1-connection';

export type Phase = 'connect' | 'tlsHandshake' | 'read';

/** One try at one hop: what it is waiting for, and for how long it may. Aborting it is the one way to fail the try. */
export class Attempt extends Cancellation {
  phase: Phase | undefined;
  /** Whether any byte of an answer has come. */
  heard = false;
  /** Whether our own agent took the request; a caller's agent or an interceptor may have instead. */
  pooled = false;
  connection: Connection | undefined;
  /** What a new connection cost. */
  timings: { dns: number; connect: number; tls: number } | undefined;
  readonly timeouts: Hop['timeouts'];
  readonly #stopListening: () => void;
  #timer: Timer | undefined;
  #lastLook: NodeJS.Immediate | undefined;

  constructor({ signal, timeouts }: Pick<Hop, 'signal' | 'timeouts'>) {
    super();
    this.timeouts = timeouts;
    this.#stopListening = onAbort(signal, () => this.abort(reasonOf(signal)));
    if (signal.aborted) this.abort(reasonOf(signal));
  }

  /** Starts the clock of a phase afresh. */
  enter(phase: Phase): void {
    this.rest();
    if (this.aborted) return;
    const ms = this.timeouts[phase];
    this.phase = phase;
    this.#timer = startTimer(ms, () => {
      // If it was we who were busy, the answer is waiting to be read.
      this.#lastLook = setImmediate(() => this.abort(new TimeoutError(phase, ms)));
    });
  }

  /** Stops the clock while the wait is not on the server. */
  rest(): void {
    this.#timer?.cancel();
    if (this.#lastLook) clearImmediate(this.#lastLook);
    this.#timer = undefined;
  }

  /** The server is not silent. */
  hear(): void {
    this.heard = true;
    this.#timer?.refresh();
    if (this.#lastLook) clearImmediate(this.#lastLook);
  }

  end(): void {
    this.rest();
    this.#stopListening();
  }

  override abort(reason: unknown): void {
    this.end();
    super.abort(reason);
  }
}
