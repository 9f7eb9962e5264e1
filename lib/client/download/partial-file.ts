// The file that a download grows in. A lock keeps others off one that can be resumed, but a process in another
// container looks dead. So a file is never truncated, only replaced, and is checked to be ours before it is trusted.
import { constants, promises as fs } from 'node:fs';
import type { FileHandle } from 'node:fs/promises';
import { isDeepStrictEqual } from 'node:util';
import { FileError } from '../../model/errors';
import { besidePath, onDisk, temporaryPath, writeChunks, type Destination } from '../../response/body/save-file';
import { lazy } from '../../runtime/lazy';
import { takeLock, type Unlock } from './file-lock';
import { readNote, shortHash, writeNote, type Representation } from './resume-note';

/** How a later call finds the file. */
export interface Resumable {
  /** Names the partial file. */
  key: string;
  url: string;
}

/** Only a file that outlives a failure has a lock, and a note. */
interface Kept {
  unlock: Unlock;
  notePath: string;
  url: string;
  /** Whether a note describes the file, for this URL or another. */
  isNoted: boolean;
}

const { O_CREAT, O_EXCL, O_NOFOLLOW, O_RDWR } = constants;

export class PartialFile {
  size = 0;
  /** `undefined` if what is here cannot be built on. */
  representation: Representation | undefined;
  #path: string;
  /** The name for errors: the caller knows nothing of ours. */
  readonly #shown: string;
  readonly #mode: number;
  #file!: FileHandle;
  #inode = 0n;
  #kept: Kept | undefined;
  #closed = false;
  /** The operation at hand, which an abort does not stop. */
  #busy: Promise<void> | undefined;

  private constructor(path: string, shown: string, mode: number | undefined) {
    this.#path = path;
    this.#shown = shown;
    // No more open to others than the file it will replace.
    this.#mode = (mode ?? 0o666) | 0o600;
  }

  /** If `resumable`, finds what an earlier download left, unless a running one holds it. */
  static async open(beside: Destination, shown: string, resumable: Resumable | undefined): Promise<PartialFile> {
    const path = resumable && besidePath(beside.path, `${shortHash(resumable.key)}.part`);
    const unlock = path && (await onDisk(shown, takeLock(`${path}.lock`)));
    const partial = new PartialFile(unlock ? path : temporaryPath(beside.path), shown, beside.mode);
    if (!unlock) return partial.#openFile(O_EXCL).then(() => partial);
    try {
      const [notePath, url] = [`${path}.json`, shortHash(resumable.url)];
      const note = await readNote(notePath);
      await partial.#openFile(O_NOFOLLOW);
      const isCurrent =
        isDeepStrictEqual(note, await readNote(notePath).catch(() => undefined)) && (await partial.#isAt(path));
      partial.#kept = { unlock, notePath, url, isNoted: note !== undefined };
      if (isCurrent && note?.url === url) partial.representation = note;
      return partial;
    } catch (error) {
      await unlock();
      throw error;
    }
  }

  /** Empties the file, to hold this representation from now on. */
  restart(representation?: Representation): Promise<void> {
    return this.#whileOpen(() => this.#restart(representation));
  }

  write(chunks: AsyncIterable<Buffer>, position: number): Promise<void> {
    return this.#whileOpen(() => writeChunks(this.#file, this.#shown, chunks, position).finally(() => this.#measure()));
  }

  async sha256(signal: AbortSignal): Promise<string> {
    const hash = lazy.crypto().createHash('sha256');
    const buffer = Buffer.allocUnsafe(1024 * 1024);
    for (let position = 0; ;) {
      signal.throwIfAborted();
      const { bytesRead } = await onDisk(this.#shown, this.#file.read({ buffer, position }), 'read back');
      if (bytesRead === 0) return hash.digest('hex');
      hash.update(buffer.subarray(0, bytesRead));
      position += bytesRead;
    }
  }

  async commit({ path, mode }: Destination): Promise<void> {
    if (this.#kept) await this.#takeAside(this.#kept, path);
    if (mode !== undefined) await onDisk(path, this.#file.chmod(mode));
    await onDisk(path, this.#file.close());
    await onDisk(path, fs.rename(this.#path, path));
  }

  /** Leaves nothing behind, except what a later `resume` can use. */
  async close(): Promise<void> {
    this.#closed = true;
    await Promise.allSettled([this.#busy]);
    const kept = this.#kept;
    const isOthers = kept && (await this.#isAt(this.#path)) === false;
    await Promise.allSettled([this.#file.close()]);
    if (isOthers) return;
    const leftovers = !kept ? [this.#path] : kept.isNoted && this.size > 0 ? [] : [this.#path, kept.notePath];
    await Promise.allSettled(leftovers.map((path) => fs.rm(path, { force: true })));
    await kept?.unlock();
  }

  async #whileOpen(operation: () => Promise<void>): Promise<void> {
    if (this.#closed) throw new FileError(`the download to ${this.#shown} is over`, this.#shown);
    await (this.#busy = operation());
  }

  async #openFile(flag: number): Promise<void> {
    this.#file = await onDisk(this.#shown, fs.open(this.#path, O_RDWR | O_CREAT | flag, this.#mode));
    await this.#measure();
  }

  async #measure(): Promise<void> {
    const { size, ino } = await onDisk(this.#shown, this.#file.stat({ bigint: true }));
    [this.size, this.#inode] = [Number(size), ino];
  }

  /** Whether `path` leads to the open file; `undefined` if it leads nowhere. */
  async #isAt(path: string): Promise<boolean | undefined> {
    const found = await fs.lstat(path, { bigint: true }).catch(() => undefined);
    return found && found.ino === this.#inode;
  }

  /** Moves the file to a name that no other download knows, where it cannot be swapped before the last rename. */
  async #takeAside(kept: Kept, target: string): Promise<void> {
    const aside = temporaryPath(target);
    if (await this.#isAt(this.#path)) {
      await onDisk(target, fs.rename(this.#path, aside));
      this.#path = aside;
      kept.isNoted = false;
      if (await this.#isAt(aside)) return;
      await onDisk(target, fs.rm(aside));
    }
    throw new FileError(`cannot write ${target}: its partial file was removed or replaced meanwhile`, target);
  }

  // The note goes first and comes last, so that a kill at any point leaves nothing misleading.
  async #restart(representation: Representation | undefined): Promise<void> {
    const kept = this.#kept;
    this.representation = representation;
    if (!kept && this.size === 0) return;
    if (kept) await onDisk(this.#shown, fs.rm(kept.notePath, { force: true }));
    await onDisk(this.#shown, this.#file.close());
    await onDisk(this.#shown, fs.rm(this.#path, { force: true }));
    await this.#openFile(O_EXCL);
    if (!kept) return;
    if (representation) await onDisk(this.#shown, writeNote(kept.notePath, { url: kept.url, ...representation }));
    kept.isNoted = representation !== undefined;
  }
}
