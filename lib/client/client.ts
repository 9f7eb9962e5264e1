import type { Scope } from '../abort';
import { AbortError, InvalidRequestError } from '../errors';
import type { JarHolder } from '../policy/call';
import type { AnyOptions } from '../request/options';
import { checkSessionOptions } from '../request/validate';
import { Mounts } from './mounts';

const NO_OPTIONS: AnyOptions = Object.freeze({});

/** What calls share: the state behind a `Session`, or behind the top-level functions. */
export class Client {
  readonly mounts = new Mounts();
  /** A session's. One-off calls share no cookies. */
  readonly jarHolder: JarHolder | undefined;
  /** A session's, so that it can end them. */
  readonly calls: Set<Scope> | undefined;
  options: AnyOptions;
  #closed = false;

  constructor(sessionOptions?: AnyOptions) {
    this.options = sessionOptions ?? NO_OPTIONS;
    this.jarHolder = sessionOptions && { jar: undefined, pending: undefined };
    this.calls = sessionOptions && new Set();
  }

  /** The options for a new call. They are checked each time, since they can be changed at any time. */
  currentOptions(): AnyOptions {
    if (this.#closed) throw new InvalidRequestError('the session is closed. Make a new Session');
    if (this.options !== NO_OPTIONS) checkSessionOptions(this.options);
    return this.options;
  }

  async close(): Promise<void> {
    if (this.#closed) return;
    this.#closed = true;
    for (const call of this.calls ?? []) call.abort(new AbortError('aborted: its session was closed'));
    await this.mounts.close();
  }
}

export const oneOff = new Client();
