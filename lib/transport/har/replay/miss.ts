// The error for a request that the file has no entry for.
import { FileError } from '../../../model/errors';
import type { Sought } from './entry-index';
import type { Replayable } from './read-entry';
import { nameOfEntry } from './read-file';
import { Redactor } from '../redactor';
import { urlKey } from './request-key';

const LONGEST_SHOWN_URL = 300;
const ADVICE = "Record it again with mode: 'record'";

export function missError(path: string, request: Sought, entries: readonly Replayable[]): FileError {
  const redactor = new Redactor({ numberCursors: false });
  const wanted = urlKey(request.target, redactor);
  const scoreOf = ({ method, target }: Replayable): number => {
    const key = urlKey(target, redactor);
    const isSamePath = target.pathname === request.target.pathname;
    const likeness = sharedStart(key, wanted) / wanted.length;
    return 4 * Number(key === wanted) + 2 * Number(isSamePath) + likeness + Number(method === request.method) / 1000;
  };
  const [nearest] = entries.map((entry) => ({ entry, score: scoreOf(entry) })).sort((a, b) => b.score - a.score);
  if (!nearest) return new FileError(`${path} has no entries to replay. ${ADVICE}`, path);
  const { index, method, target } = nearest.entry;
  const url = redactor.url(target.origin + target.path).slice(0, LONGEST_SHOWN_URL);
  const difference = differenceOf(request, nearest.entry, redactor);
  return new FileError(
    `no recorded request matches. The nearest is ${nameOfEntry(path, index)}, ${method} ${url}, which differs in ${difference}. ${ADVICE}`,
    path,
  );
}

/** Names only: errors show no value of a request's query or body. */
function differenceOf(request: Sought, entry: Replayable, redactor: Redactor): string {
  const [ours, theirs] = [request.target, entry.target];
  if (ours.origin !== theirs.origin) return 'its origin';
  if (redactor.url(ours.pathname) !== redactor.url(theirs.pathname)) return 'its path';
  if (request.method !== entry.method) return 'its method';
  if (urlKey(ours, redactor) === urlKey(theirs, redactor)) return 'its body, or in a value that looks secret';
  const [a, b] = [ours, theirs].map(({ origin, path }) => new URL(origin + redactor.url(path)).searchParams);
  const names = [...new Set([...a!.keys(), ...b!.keys()])];
  const different = names.filter((name) => String(a!.getAll(name)) !== String(b!.getAll(name)));
  return `its query (${different.join(', ').slice(0, LONGEST_SHOWN_URL)})`;
}

function sharedStart(a: string, b: string): number {
  let length = 0;
  while (length < a.length && a[length] === b[length]) length++;
  return length;
}
