// Gives a finished file its name. Unless it may replace a file, the system decides who gets a name, so there is no race.
import { promises as fs } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { codeOf, FileError } from '../../model/errors';
import { ignoreMissing, onDisk } from '../../response/body/save-file';
import { numberedName } from './file-name';

export type IfExists = 'replace' | 'fail' | 'rename';

/** Moves `from` to `path`, or under `'rename'` to the first free name like it. Returns where it went. */
export async function placeFile(from: string, path: string, ifExists: IfExists): Promise<string> {
  if (ifExists === 'replace') return onDisk(path, fs.rename(from, path)).then(() => path);
  for (let number = 0; ; number++) {
    const candidate = number === 0 ? path : join(dirname(path), numberedName(basename(path), number));
    if (await onDisk(candidate, moveIfFree(from, candidate))) return candidate;
    if (ifExists === 'fail') throw alreadyExists(path);
  }
}

/** Spares the transfer of a file that could not be placed. A link takes up its name, wherever it leads. */
export async function refuseExisting(path: string): Promise<void> {
  if (await onDisk(path, fs.lstat(path).catch(ignoreMissing))) throw alreadyExists(path);
}

async function moveIfFree(from: string, to: string): Promise<boolean> {
  try {
    await fs.link(from, to).catch((error: unknown) => {
      if (codeOf(error) === 'EEXIST') throw error;
      return reserveAndRename(from, to);
    });
  } catch (error) {
    if (codeOf(error) === 'EEXIST') return false;
    throw error;
  }
  await Promise.allSettled([fs.rm(from, { force: true })]);
  return true;
}

/** For a file system without hard links, such as FAT. The name holds an empty file for a moment. */
async function reserveAndRename(from: string, to: string): Promise<void> {
  await fs.writeFile(to, '', { flag: 'wx' });
  try {
    await fs.rename(from, to);
  } catch (error) {
    await Promise.allSettled([fs.rm(to)]);
    throw error;
  }
}

function alreadyExists(path: string): FileError {
  const cause = new Error("it already exists. Name another path, or set ifExists to 'replace' or 'rename'");
  return new FileError(`cannot write ${path}`, path, Object.assign(cause, { code: 'EEXIST' }));
}
