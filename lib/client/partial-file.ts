// The file that a download grows in, and the note that lets another process go on with it.
import { createReadStream, promises as fs } from 'node:fs';
import type { FileHandle } from 'node:fs/promises';
import { FileError } from '../errors';
import { lazy } from '../lazy';
import { besidePath, destinationOf, onDisk, temporaryPath, writeChunks } from '../response/save-file';
import { isCount, isText } from '../rules';
import { takeLock } from './file-lock';

/** What tells one version of a remote file from another. This is format version 1 of the note, less `version`. */
export interface Edition {
  /** A strong ETag, or failing that a strong Last-Modified. */
  validator: string;
  /** The whole length, if the server gave it. */
  total: number | null;
  contentEncoding: string | null;
  /** A hash of the final URL's path: the same validator on another file means nothing. */
  source: string;
}

const NOTE_VERSION = 1;

export function shortHash(text: string): string {
  return lazy.crypto().hash('sha256', text).slice(0, 16);
}

export class PartialFile {
  size = 0;
  /** `undefined` if what is here cannot be built on. */
  edition: Edition | undefined;
  readonly #path: string;
  /** The name for errors: the caller knows nothing of ours. */
  readonly #shown: string;
  readonly #file: FileHandle;
  /** Only a file that outlives a failure has a lock, and a note. */
  readonly #unlock: (() => Promise<void>) | undefined;
  #committed = false;
  #closed = false;
  /** The operation at hand, which an abort does not stop. */
  #busy: Promise<void> | undefined;

  private constructor(path: string, shown: string, file: FileHandle, unlock: (() => Promise<void>) | undefined) {
    this.#path = path;
    this.#shown = shown;
    this.#file = file;
    this.#unlock = unlock;
  }

  /** With `resumeKey`, finds what an earlier download of that key left, unless a running one holds it. */
  static async open(beside: string, shown: string, resumeKey: string | undefined): Promise<PartialFile> {
    const kept = resumeKey === undefined ? undefined : besidePath(beside, `${shortHash(resumeKey)}.part`);
    const unlock = kept === undefined ? undefined : await onDisk(shown, takeLock(`${kept}.lock`));
    const path = unlock ? kept! : temporaryPath(beside);
    const { O_CREAT, O_EXCL, O_NOFOLLOW, O_WRONLY } = fs.constants;
    try {
      const file = await onDisk(shown, fs.open(path, O_WRONLY | O_CREAT | (unlock ? O_NOFOLLOW : O_EXCL)));
      const partial = new PartialFile(path, shown, file, unlock);
      if (unlock) [partial.edition, partial.size] = [await readNote(`${path}.json`), (await file.stat()).size];
      return partial;
    } catch (error) {
      await unlock?.();
      throw error;
    }
  }

  /** Empties the file before the note changes, so that a kill between the two leaves nothing misleading. */
  restart(edition?: Edition): Promise<void> {
    return this.#whileOpen(() => this.#restart(edition));
  }

  write(chunks: AsyncIterable<Buffer>, position: number): Promise<void> {
    return this.#whileOpen(() => this.#write(chunks, position));
  }

  async sha256(signal: AbortSignal): Promise<string> {
    const hash = lazy.crypto().createHash('sha256');
    const chunks = createReadStream(this.#path, { highWaterMark: 1024 * 1024, signal });
    await onDisk(
      this.#shown,
      chunks.forEach((chunk: Buffer) => void hash.update(chunk)),
      'read back',
    );
    return hash.digest('hex');
  }

  async commit(path: string, throughLink: boolean): Promise<void> {
    const destination = throughLink ? await destinationOf(path) : { path, mode: undefined };
    if (destination.mode !== undefined) await onDisk(path, this.#file.chmod(destination.mode));
    await onDisk(path, this.#file.close());
    await onDisk(path, fs.rename(this.#path, destination.path));
    this.#committed = true;
  }

  /** Leaves nothing behind, except what a later `resume` can use. */
  async close(): Promise<void> {
    this.#closed = true;
    await Promise.allSettled([this.#busy]);
    await Promise.allSettled([this.#file.close()]);
    const keep = !this.#committed && this.#unlock && this.edition && this.size > 0;
    const leftovers = [...(this.#committed ? [] : [this.#path]), ...(this.#unlock ? [`${this.#path}.json`] : [])];
    if (!keep) await Promise.allSettled(leftovers.map((path) => fs.rm(path, { force: true })));
    await this.#unlock?.();
  }

  async #whileOpen(operation: () => Promise<void>): Promise<void> {
    if (this.#closed) throw new FileError(`the download to ${this.#shown} is over`, this.#shown);
    await (this.#busy = operation());
  }

  async #restart(edition: Edition | undefined): Promise<void> {
    if (this.size > 0) await onDisk(this.#shown, this.#file.truncate(0));
    this.size = 0;
    this.edition = edition;
    if (!this.#unlock) return;
    const note = `${this.#path}.json`;
    await onDisk(this.#shown, fs.rm(note, { force: true }));
    if (edition)
      await onDisk(
        this.#shown,
        fs.writeFile(note, JSON.stringify({ version: NOTE_VERSION, ...edition }), { flag: 'wx' }),
      );
  }

  async #write(chunks: AsyncIterable<Buffer>, position: number): Promise<void> {
    try {
      await writeChunks(this.#file, this.#shown, chunks, position);
    } finally {
      this.size = (await onDisk(this.#shown, this.#file.stat())).size;
    }
  }
}

/** A note that is missing, damaged or from a later release only costs a fresh start. */
async function readNote(path: string): Promise<Edition | undefined> {
  try {
    const { version, validator, total, contentEncoding, source } = JSON.parse(await fs.readFile(path, 'utf8'));
    const isWhole =
      isText(validator) && /^[\x20-\x7e\x80-\xff]+$/.test(validator) && (total === null || isCount(total));
    return version === NOTE_VERSION && isWhole ? { validator, total, contentEncoding, source } : undefined;
  } catch {
    return undefined;
  }
}
