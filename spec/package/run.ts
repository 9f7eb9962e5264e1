import { execFile } from 'node:child_process';
import { resolve } from 'node:path';

/** What the command printed. If it fails, the error has all of its output. */
export function run(command, args, { cwd = '.', env = {}, timeout = 150_000 } = {}) {
  return new Promise((done, fail) => {
    execFile(command, args, { cwd, env: { ...process.env, ...env }, timeout }, (error, stdout) =>
      error ? fail(new Error(`${error.message}\n${stdout}`)) : done(stdout),
    );
  });
}

/** One of the checkout's own development tools. */
export const tool = (name) => resolve('node_modules/.bin', name);
