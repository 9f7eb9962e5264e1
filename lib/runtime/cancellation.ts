import { AbortError, RequestError } from '../model/errors';
import { Roster } from './listener-set';

type Listener = () => void;

/** An `AbortController` and its signal in one, cheap enough to make for every call. */
export class Scope {
  reason: unknown;
  aborted = false;
  #listeners: Listener[] = [];
  #controller: AbortController | undefined;

  abort(reason: unknown): void {
    if (this.aborted) return;
    this.aborted = true;
    this.reason = reason;
    for (const listener of this.#listeners.splice(0)) listener();
    this.#controller?.abort(reason);
  }

  throwIfAborted(): void {
    if (this.aborted) throw this.reason;
  }

  listen(listener: Listener): Listener {
    this.#listeners.push(listener);
    return () => {
      const at = this.#listeners.lastIndexOf(listener);
      if (at >= 0) this.#listeners.splice(at, 1);
    };
  }

  /** A real signal, for code that is not ours. */
  get signal(): AbortSignal {
    this.#controller ??= new AbortController();
    if (this.aborted) this.#controller.abort(this.reason);
    return this.#controller.signal;
  }
}

export type Signal = Scope | AbortSignal;

// One real listener per signal, however many calls share it: Node warns from the eleventh.
const shared = new WeakMap<AbortSignal, { listeners: Roster; fire: Listener }>();

/** Calls `listener` on a future abort. Returns the function that stops listening. */
export function onAbort(signal: Signal, listener: Listener): Listener {
  if (signal instanceof Scope) return signal.listen(listener);
  let entry = shared.get(signal);
  if (!entry) {
    const listeners = new Roster();
    entry = { listeners, fire: () => listeners.callEach() };
    shared.set(signal, entry);
  }
  const { listeners, fire } = entry;
  if (listeners.size === 0) signal.addEventListener('abort', fire);
  const remove = listeners.add(listener);
  return () => {
    remove();
    if (listeners.size === 0) signal.removeEventListener('abort', fire);
  };
}

/** Settles as `work` does, or rejects with the abort's reason if that comes first. */
export function untilAborted<T>(work: PromiseLike<T>, signal: Signal): Promise<T> {
  return new Promise((resolve, reject) => {
    const fail = (error: unknown): void => {
      stop();
      reject(error);
    };
    const stop = onAbort(signal, () => fail(signal.reason));
    if (signal.aborted) fail(signal.reason);
    work.then((value) => {
      stop();
      resolve(value);
    }, fail);
  });
}

/** The error for a caller's signal. Its reason may be anything, and may serve many calls. */
export function abortedBy(signal: Signal): AbortError {
  return new AbortError('aborted by its signal', { cause: signal.reason });
}

/** The error for a signal that an adapter was handed, which carries one of ours unless the caller made it. */
export function reasonOf(signal: Signal): unknown {
  return signal instanceof Scope || signal.reason instanceof RequestError ? signal.reason : abortedBy(signal);
}
