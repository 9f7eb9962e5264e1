// The one place that touches the host's timers and globals. A test's fake clock drives what the caller can see:
// timeouts, back-off and rates. The waits that only keep bytes moving run on Node's own timers, which it leaves alone.
import nodeTimers from 'node:timers';

type Timers = Pick<typeof globalThis, 'setTimeout' | 'clearTimeout'>;

// Copied now, since some fake clocks replace the module's functions too.
const real = { ...nodeTimers };
// A longer delay overflows, and Node then fires at once.
const LONGEST = 2 ** 31 - 1;

/** `setTimeout` with Node's methods, also where the host's own gives a number, as jsdom's does. */
export class Timer {
  readonly #ms: number;
  readonly #expire: () => void;
  readonly #set: Timers['setTimeout'];
  /** Of the same clock, whatever has replaced the global since. */
  readonly #clear: Timers['clearTimeout'];
  #handle: Partial<NodeJS.Timeout> | undefined;

  constructor(ms: number, expire: () => void, { setTimeout, clearTimeout }: Timers = globalThis) {
    this.#ms = Math.min(ms, LONGEST);
    this.#expire = expire;
    this.#set = setTimeout;
    this.#clear = clearTimeout;
    this.#handle = setTimeout(expire, this.#ms);
  }

  /** Starts the wait afresh, also after it ran out, unless it was cancelled. */
  refresh(): this {
    if (this.#handle?.refresh) this.#handle.refresh();
    else if (this.#handle !== undefined) {
      this.cancel();
      this.#handle = this.#set.call(undefined, this.#expire, this.#ms);
    }
    return this;
  }

  cancel(): void {
    if (this.#handle !== undefined) this.#clear.call(undefined, this.#handle as NodeJS.Timeout);
    this.#handle = undefined;
  }

  ref(): this {
    this.#handle?.ref?.();
    return this;
  }

  unref(): this {
    this.#handle?.unref?.();
    return this;
  }
}

/** For a limit of the caller's, which `0` or `Infinity` turns off. */
export function startTimer(ms: number, expire: () => void): Timer | undefined {
  return ms > 0 && ms !== Infinity ? new Timer(ms, expire) : undefined;
}

/** For a wait of our own, which must end under a fake clock too. */
export function startRealTimer(ms: number, expire: () => void): Timer {
  return new Timer(ms, expire, real);
}

/** Node's `setImmediate`. */
export function endOfTurn(callback: () => void): void {
  real.setImmediate(callback);
}

export function nextTurn(): Promise<void> {
  return new Promise(endOfTurn);
}

/** Milliseconds on a clock that never goes back. The global `performance` would load ten of Node's modules. */
export function now(): number {
  const time = process.hrtime();
  return time[0] * 1000 + time[1] / 1e6;
}

/** Milliseconds since 1970. */
export function wallClock(): number {
  return Date.now();
}

/** An environment variable; `undefined` too where the host forbids reading it, as Deno may. */
export function env(name: string): string | undefined {
  try {
    return process.env[name];
  } catch {
    return undefined;
  }
}

/** Who and where this process is. */
export const hostProcess: Pick<
  NodeJS.Process,
  'pid' | 'platform' | 'versions' | 'cwd' | 'uptime' | 'kill' | 'emitWarning'
> = process;
