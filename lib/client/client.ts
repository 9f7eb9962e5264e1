import { AbortError, InvalidRequestError } from '../model/errors';
import type { JarHolder } from '../policy/call';
import type { AnyOptions } from '../request/options/options';
import { checkSessionOptions } from '../request/options/validate';
import type { Cancellation } from '../runtime/cancellation';
import { ListenerSet } from '../runtime/listener-set';
import { Mounts } from './mounts';

const NO_OPTIONS: AnyOptions = Object.freeze({});

/** What calls share: the state behind a `Session`, or behind the top-level functions. */
export class Client {
  readonly mounts = new Mounts();
  /** A session's. One-off calls share no cookies. */
  readonly jarHolder: JarHolder | undefined;
  /** A session's, so that it can end them. */
  readonly #calls: ListenerSet | undefined;
  options: AnyOptions;
  #closing: Promise<void> | undefined;

  constructor(sessionOptions?: AnyOptions) {
    this.options = sessionOptions ?? NO_OPTIONS;
    this.jarHolder = sessionOptions && { jar: undefined, pending: undefined };
    this.#calls = sessionOptions && new ListenerSet();
  }

  /** The options for a new call. They are checked each time, since they can be changed at any time. */
  currentOptions(): AnyOptions {
    if (this.#closing) throw new InvalidRequestError('the session is closed. Make a new Session');
    if (this.options !== NO_OPTIONS) checkSessionOptions(this.options);
    return this.options;
  }

  /** Ends `call` when the client closes, or now if it closed while the call was being made ready. Gives the undo. */
  track(call: Cancellation): (() => void) | undefined {
    if (this.#closing) call.abort(sessionClosed());
    return this.#calls?.add(() => call.abort(sessionClosed()));
  }

  close(): Promise<void> {
    // Set before the aborts, whose listeners may start another call.
    this.#closing ??= Promise.resolve().then(() => this.mounts.close());
    this.#calls?.callEach();
    return this.#closing;
  }
}

function sessionClosed(): AbortError {
  return new AbortError('aborted: its session was closed');
}

export const oneOff = new Client();
