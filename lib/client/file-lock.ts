import { promises as fs } from 'node:fs';
import { codeOf } from '../errors';

// Our own process id in a lock may be that of an earlier run, as in a container.
const held = new Set<string>();

/** Gives the function that lets go, or `undefined` if a running process holds the lock. A dead one's is taken over. */
export async function takeLock(path: string): Promise<(() => Promise<void>) | undefined> {
  if (held.has(path)) return undefined;
  held.add(path);
  let taken = false;
  try {
    taken =
      (await create(path)) || (!(await isLive(path)) && (await fs.rm(path, { force: true }).then(() => create(path))));
  } finally {
    if (!taken) held.delete(path);
  }
  if (!taken) return undefined;
  return async () => {
    await Promise.allSettled([fs.rm(path, { force: true })]);
    held.delete(path);
  };
}

async function create(path: string): Promise<boolean> {
  try {
    await fs.writeFile(path, String(process.pid), { flag: 'wx' });
    return true;
  } catch (error) {
    if (codeOf(error) === 'EEXIST') return false;
    throw error;
  }
}

async function isLive(path: string): Promise<boolean> {
  try {
    const pid = Number(await fs.readFile(path, 'utf8'));
    // An empty lock is being written this moment, unless it is old.
    if (!(pid > 0)) return Date.now() - (await fs.stat(path)).mtimeMs < 5000;
    return pid !== process.pid && process.kill(pid, 0);
  } catch (error) {
    return codeOf(error) === 'EPERM';
  }
}
