// Which errors came out of the caller's own code. One may be a `ConnectionError`, from a call that the code made, and
// still say nothing about this call's connection.
import { isObject } from '../runtime/type-checks';

const thrownByCaller = new WeakSet<object>();

/** Notes that a hook, a listener, a token provider or a body's source threw `error`. Returns it. */
export function markCallerError<T>(error: T): T {
  if (isObject(error)) thrownByCaller.add(error);
  return error;
}

export function isCallerError(error: unknown): boolean {
  return isObject(error) && thrownByCaller.has(error);
}
