import { isIterable, isRecord, kindOf } from '../runtime/type-checks';
import { InvalidRequestError } from './errors';

/** The entries of an object or of an iterable of pairs. `what` names the option in errors. */
export function entriesOf(value: unknown, what: string): [string, unknown][] {
  if (isRecord(value)) return Object.entries(value);
  if (!isIterable(value)) throw new InvalidRequestError(`${what} must be an object or pairs, not ${kindOf(value)}`);
  return Array.from(value, (pair) => {
    if (Array.isArray(pair) && pair.length === 2 && /^(?:string|number)$/.test(typeof pair[0])) {
      return [String(pair[0]), pair[1]];
    }
    throw new InvalidRequestError(`each entry of ${what} must be a [name, value] pair, not ${kindOf(pair)}`);
  });
}
