// `hooks.beforeError`: the caller's last look at an error before a call rejects with it.
import { types } from 'node:util';
import { AbortError, nameRequestIn, TimeoutError } from '../model/errors';
import type { Call } from '../policy/call';
import type { HookFunctions } from '../request/options/option-types';
import type { AnyOptions } from '../request/options/options';
import { onAbort } from '../runtime/cancellation';
import { now, startRealTimer, startTimer, type Timer } from '../runtime/host';
import { isObject } from '../runtime/type-checks';
import type { Client } from './client';

type Hook = HookFunctions['beforeError'];

// The hooks must see a timeout or an abort too, yet one that never answers must not hold the call for good.
const WAIT_AFTER_CANCEL = 1000;

/** For a call that failed outside `run`. Its options may be what was wrong, so they are taken as unchecked. */
export function runBeforeError(error: unknown, client: Client, options: unknown): Promise<unknown> {
  const hooks = [client.options, options].flatMap((layer) => (layer as AnyOptions | undefined)?.hooks?.beforeError);
  const passed = passThrough(
    hooks.filter((hook): hook is Hook => typeof hook === 'function'),
    error,
  );
  if (!isCancellation(error)) return passed;
  return new Promise((resolve, reject) => {
    const timer = startRealTimer(WAIT_AFTER_CANCEL, () => resolve(error));
    passed.finally(() => timer?.cancel()).then(resolve, reject);
  });
}

/** Gives the error to reject with: what the hooks made of it, or `error` itself if they outlast the call. */
export async function runBeforeErrorOf(call: Call, error: unknown, client: Client): Promise<unknown> {
  const { hooks, signals, timeouts } = call.settings;
  let timer: Timer | undefined;
  let giveUp!: () => void;
  const givenUp = new Promise((resolve) => (giveUp = () => resolve(error)));
  const onCancel = (): void => void (timer ??= startRealTimer(WAIT_AFTER_CANCEL, giveUp));

  const deadline = timeouts.total ? startTimer(Math.max(call.start + timeouts.total - now(), 1), onCancel) : undefined;
  const listening = [...signals.map((signal) => onAbort(signal, onCancel)), client.track({ abort: onCancel })];
  if (isCancellation(error) || signals.some(({ aborted }) => aborted)) onCancel();
  try {
    return nameRequestIn(await Promise.race([passThrough(hooks.beforeError, error), givenUp]), call.request);
  } finally {
    timer?.cancel();
    deadline?.cancel();
    for (const stop of listening) stop?.();
  }
}

async function passThrough(hooks: readonly Hook[], first: unknown): Promise<unknown> {
  let error = first;
  for (const hook of hooks) {
    const result = await hook(error as Error);
    // An arrow function such as `(error) => log.push(error)` returns something by accident.
    if (isError(result)) error = result;
  }
  return error;
}

function isError(value: unknown): boolean {
  return isObject(value) && (value instanceof Error || types.isNativeError(value));
}

function isCancellation(error: unknown): boolean {
  return error instanceof AbortError || (error instanceof TimeoutError && error.phase === 'total');
}
