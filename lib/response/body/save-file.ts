// Writes beside the target and renames, so that a failure leaves the old file whole.
import { promises as fs } from 'node:fs';
import type { FileHandle } from 'node:fs/promises';
import { basename, dirname, isAbsolute, join, sep } from 'node:path';
import { codeOf, FileError } from '../../model/errors';
import { hostProcess } from '../../runtime/host';

// Each write is a trip to the thread pool, so chunks that arrive meanwhile go out together.
const BATCH_BYTES = 1024 * 1024;

export interface Destination {
  /** Past any symbolic link, which stays in place. */
  path: string;
  /** Of the file being replaced. */
  mode: number | undefined;
}

/** Runs a file operation, and turns its failure into a `FileError`. */
export async function onDisk<T>(path: string, operation: Promise<T>, verb = 'write'): Promise<T> {
  try {
    return await operation;
  } catch (cause) {
    throw new FileError(`cannot ${verb} ${path}`, path, cause);
  }
}

export async function destinationOf(path: string): Promise<Destination> {
  const stats = await onDisk(path, fs.stat(path).catch(ignoreMissing));
  if (!stats) return { path: await onDisk(path, followDanglingLinks(path)), mode: undefined };
  // A rename would put a regular file in the place of a device or a pipe.
  if (!stats.isFile()) throw new FileError(`cannot write ${path}: it is not a regular file. Name a file`, path);
  return { path: await onDisk(path, fs.realpath(path)), mode: stats.mode & 0o777 };
}

export function ignoreMissing(error: unknown): undefined {
  if (codeOf(error) !== 'ENOENT') throw error;
}

/** Where the system would create the file. A loop of links has failed `stat` already. */
async function followDanglingLinks(path: string): Promise<string> {
  const link = await fs.readlink(path).catch(() => undefined);
  if (link === undefined) return path;
  // Not `join`, which would resolve ".." without regard to linked folders.
  const target = isAbsolute(link) ? link : dirname(path) + sep + link;
  return followDanglingLinks(join(await fs.realpath(dirname(target)), basename(target)));
}

/** FAT and some network file systems refuse to set a mode, which is no reason to lose the file. */
export async function setMode(file: FileHandle, mode: number): Promise<void> {
  await file.chmod(mode).catch((error: unknown) => {
    if (!/^(?:EPERM|ENOTSUP|ENOSYS)$/.test(codeOf(error))) throw error;
  });
}

/** A name beside `path` that stays under the 255 bytes a file name may have. */
export function besidePath(path: string, suffix: string): string {
  return join(dirname(path), `${[...basename(path)].slice(0, 50).join('')}.${suffix}`);
}

export function temporaryPath(path: string): string {
  return besidePath(path, `${hostProcess.pid.toString(36)}${Math.random().toString(36).slice(2, 10)}.tmp`);
}

/** Writes at `position`. What had arrived is written even if `chunks` then fails, for a resume to build on. */
export async function writeChunks(
  file: FileHandle,
  path: string,
  chunks: AsyncIterable<Buffer> | Iterable<Buffer>,
  position: number,
): Promise<void> {
  let queue: Buffer[] = [];
  let queued = 0;
  let writing: Promise<void> | undefined;
  const drain = async (): Promise<void> => {
    while (queued > 0) {
      const [batch, size] = [queue, queued];
      [queue, queued] = [[], 0];
      const { bytesWritten } = await onDisk(path, file.writev(batch, position));
      position += bytesWritten;
      // A full disk first shows as a short write; the next one gives the reason.
      if (bytesWritten < size) queue.unshift(Buffer.concat(batch).subarray(bytesWritten));
      queued += size - bytesWritten;
    }
    writing = undefined;
  };
  try {
    for await (const chunk of chunks) {
      if (chunk.length === 0) continue;
      queue.push(chunk);
      queued += chunk.length;
      if (!writing) (writing = drain()).catch(() => (queued = Infinity));
      if (queued >= BATCH_BYTES) await writing;
    }
  } finally {
    await writing;
  }
}

/** `mode` is for secrets: it holds from the first byte, and the file is synced before it replaces the old one. */
export async function saveFile(
  path: string,
  chunks: AsyncIterable<Buffer> | Iterable<Buffer>,
  mode?: number,
): Promise<void> {
  const destination = await destinationOf(path);
  const temporary = temporaryPath(destination.path);
  const finalMode = mode ?? destination.mode;
  const file = await onDisk(path, fs.open(temporary, 'wx', finalMode));
  try {
    await writeChunks(file, path, chunks, 0);
    if (finalMode !== undefined) await onDisk(path, setMode(file, finalMode));
    if (mode !== undefined) await onDisk(path, file.sync());
    await onDisk(path, file.close());
    await onDisk(path, fs.rename(temporary, destination.path));
  } catch (error) {
    await Promise.allSettled([file.close().finally(() => fs.rm(temporary, { force: true }))]);
    throw error;
  }
}
