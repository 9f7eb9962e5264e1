import { spawn } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { constants, tmpdir } from 'node:os';
import { join } from 'node:path';

/** A temporary folder and the processes that use it. Both go when this process exits, however it does. */
export function createScratch() {
  const folder = mkdtempSync(join(tmpdir(), 'grequests-bench-'));
  const children = new Set();

  process.on('exit', () => {
    for (const child of children) child.kill('SIGKILL');
    rmSync(folder, { recursive: true, force: true, maxRetries: 5 });
  });
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) {
    process.on(signal, () => process.exit(128 + constants.signals[signal]));
  }

  return {
    folder,
    path: (...names) => join(folder, ...names),
    spawn(command, args, options) {
      const child = spawn(command, args, options);
      children.add(child);
      return child.on('close', () => children.delete(child));
    },
  };
}
