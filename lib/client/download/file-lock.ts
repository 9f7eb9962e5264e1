import { promises as fs } from 'node:fs';
import { codeOf } from '../../model/errors';
import { wallClock, hostProcess } from '../../runtime/host';

export type Unlock = () => Promise<unknown>;

/** Gives the function that lets go, or `undefined` if a running process holds the lock. A dead one's is taken over. */
export async function takeLock(path: string): Promise<Unlock | undefined> {
  const remove = (): Promise<void> => fs.rm(path, { force: true });
  const taken = (await create(path)) || (!(await isLive(path)) && (await remove().then(() => create(path))));
  return taken ? () => Promise.allSettled([remove()]) : undefined;
}

async function create(path: string): Promise<boolean> {
  try {
    await fs.writeFile(path, `${hostProcess.pid} ${wallClock()}`, { flag: 'wx' });
    return true;
  } catch (error) {
    if (codeOf(error) === 'EEXIST') return false;
    throw error;
  }
}

async function isLive(path: string): Promise<boolean> {
  try {
    const [pid = 0, takenAt = 0] = (await fs.readFile(path, 'utf8')).split(' ', 2).map(Number);
    // An empty lock is being written this moment, unless it is old.
    if (!(pid > 0)) return wallClock() - (await fs.stat(path)).mtimeMs < 5000;
    // Our own process id may be that of an earlier run, as in a container.
    return pid === hostProcess.pid ? takenAt >= wallClock() - hostProcess.uptime() * 1000 : hostProcess.kill(pid, 0);
  } catch (error) {
    return codeOf(error) === 'EPERM';
  }
}
