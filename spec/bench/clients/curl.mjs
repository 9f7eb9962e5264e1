import { execFile } from 'node:child_process';
import { promisify } from 'node:util';

// --disable has to come first; it skips the user's .curlrc.
const curl = (...args) => promisify(execFile)('curl', ['--disable', '--silent', '--show-error', '--fail', ...args]);

export function createClient() {
  return {
    download: (url, path) => curl('--output', path, url),
    upload: async (url, path) => JSON.parse((await curl('--header', 'Expect:', '--form', `file=@${path}`, url)).stdout),
  };
}
