// Finds the entry that answers a request, in a time that does not grow with the file.
import type { Target } from '../../../model/url';
import { isNetworkFailure } from '../failures';
import type { Replayable } from './read-entry';
import { Redactor } from '../redactor';
import { bodyKey, urlKey } from './request-key';

export interface Sought {
  method: string;
  target: Target;
  requestType: string | undefined;
  /** `undefined` if it is not known. */
  requestBody: Buffer | undefined;
}

const ANY_BODY = '*';

/** Equal requests get their entries in order, and then the last one again. */
class Repeats {
  readonly entries: Replayable[] = [];
  #next = 0;

  /** An entry that is not `usable` is given only if none is. */
  take(usable: (entry: Replayable) => boolean): Replayable {
    const { entries } = this;
    for (let at = this.#next; at < entries.length; at++) {
      if (!usable(entries[at]!)) continue;
      this.#next = at + 1;
      return entries[at]!;
    }
    return entries.findLast(usable) ?? entries.at(-1)!;
  }
}

export class EntryIndex {
  readonly entries: readonly Replayable[];
  /** The ways to compare, the stricter first: a browser's export still has the secrets that tell its entries apart. */
  readonly #views: (Redactor | undefined)[];
  readonly #byKey = new Map<string, Repeats>();

  constructor(entries: readonly Replayable[], redact: boolean) {
    this.entries = entries;
    this.#views = redact ? [undefined, new Redactor({ numberCursors: false })] : [undefined];
    for (const entry of entries) {
      for (const view of this.#views) {
        const key = keyOf(entry, view);
        if (!this.#byKey.has(key)) this.#byKey.set(key, new Repeats());
        this.#byKey.get(key)!.entries.push(entry);
      }
    }
  }

  /** A 304 with no body answers only a request that `isConditional`. */
  take(request: Sought, isConditional: boolean): Replayable | undefined {
    const usable = ({ failure, body, statusCode, isOurs }: Replayable): boolean =>
      failure
        ? isNetworkFailure(failure)
        : body !== undefined && (statusCode !== 304 || isOurs || isConditional || body.length > 0);
    return this.#find(request)?.take(usable);
  }

  #find(request: Sought): Repeats | undefined {
    const lookUp = (sought: Sought, withoutFiles: boolean): Repeats | undefined => {
      for (const view of this.#views) {
        const found = this.#byKey.get(keyOf(sought, view, withoutFiles));
        if (found) return found;
      }
      return undefined;
    };
    return (
      lookUp(request, false) ??
      (this.entries[0]?.isOurs ? undefined : lookUp(request, true)) ??
      lookUp({ ...request, requestBody: undefined }, false)
    );
  }
}

function keyOf(
  { method, target, requestType, requestBody }: Sought,
  view: Redactor | undefined,
  withoutFiles = false,
): string {
  const bytes = requestBody && (view?.body(requestBody, requestType) ?? requestBody);
  const body = bytes ? bodyKey(bytes, requestType, { withoutFiles }) : ANY_BODY;
  return `${view ? 'hidden' : 'exact'} ${method} ${body} ${urlKey(target, view)}`;
}
