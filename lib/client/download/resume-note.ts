// The note beside a partial file, which lets another process go on with it. Later releases must read version 1.
import { promises as fs } from 'node:fs';
import { FileError } from '../../model/errors';
import { isCount, isText } from '../../model/rules';
import { lazy } from '../../runtime/lazy';

/** What tells one version of a remote file from another. */
export interface Representation {
  /** A strong ETag, or failing that a strong Last-Modified. */
  validator: string;
  /** The whole length, if the server gave it. */
  total: number | null;
  contentEncoding: string | null;
  /** A hash of the final URL's path: the same validator on another file means nothing. */
  source: string;
}

export interface Note extends Representation {
  /** A hash of the URL that was asked for, which may itself hold a secret. */
  url: string;
}

const VERSION = 1;

export function shortHash(text: string): string {
  return lazy.crypto().hash('sha256', text).slice(0, 16);
}

export function writeNote(path: string, note: Note): Promise<void> {
  return fs.writeFile(path, JSON.stringify({ version: VERSION, ...note }), { flag: 'wx' });
}

/** A note that is missing or damaged only costs a fresh start. A later release's is not ours to replace. */
export async function readNote(path: string): Promise<Note | undefined> {
  const parsed = fs.readFile(path, 'utf8').then(JSON.parse);
  const { version, url, validator, total, contentEncoding, source } = Object(await parsed.catch(() => undefined));
  if (isCount(version) && version > VERSION) {
    const advice = 'Upgrade grequests, or delete that file to start again';
    throw new FileError(`cannot resume: ${path} has format version ${version}, of a later release. ${advice}`, path);
  }
  const isWhole = isText(validator) && /^[\x20-\x7e\x80-\xff]+$/.test(validator) && (total === null || isCount(total));
  return version === VERSION && isWhole ? { url, validator, total, contentEncoding, source } : undefined;
}
