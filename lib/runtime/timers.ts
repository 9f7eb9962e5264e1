import { untilAborted, type Signal } from './cancellation';

// A longer delay overflows, and Node then fires at once.
const LONGEST = 2 ** 31 - 1;

/** `setTimeout` for a limit that `0` or `Infinity` turns off. */
export function startTimer(ms: number, expire: () => void): NodeJS.Timeout | undefined {
  return ms > 0 && ms !== Infinity ? setTimeout(expire, Math.min(ms, LONGEST)) : undefined;
}

export async function sleep(ms: number, signal: Signal): Promise<void> {
  let timer: NodeJS.Timeout | undefined;
  try {
    await untilAborted(new Promise((resolve) => (timer = setTimeout(resolve, Math.min(ms, LONGEST)))), signal);
  } finally {
    clearTimeout(timer);
  }
}
