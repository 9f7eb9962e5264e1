import { execFileSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';

const readJson = (path) => JSON.parse(readFileSync(new URL(path, import.meta.url), 'utf8'));
const manifestOf = (name) => `node_modules/${name}/package.json`;

export const peerFolder = (name) => join(import.meta.dirname, 'node_modules', name);
export const peerVersion = (name) => readJson(manifestOf(name)).version;

export const nodeVersionOf = (binary) => execFileSync(binary, ['--version'], { encoding: 'utf8' }).trim().slice(1);

/** undici 8 needs Node 22, so both majors are installed and each Node gets the newest it can run. */
export const undiciFor = (nodeVersion) => (parseInt(nodeVersion, 10) >= 22 ? 'undici8' : 'undici');

export function installPeers() {
  const locked = readJson('package-lock.json').packages;
  const isCurrent = (name) =>
    existsSync(new URL(manifestOf(name), import.meta.url)) &&
    peerVersion(name) === locked[`node_modules/${name}`].version;
  if (Object.keys(locked[''].dependencies).every(isCurrent)) return;

  // npm's output goes to stderr: stdout is the report.
  execFileSync('npm', ['ci', '--no-audit', '--no-fund', '--loglevel=error'], {
    cwd: import.meta.dirname,
    stdio: ['ignore', 2, 2],
  });
}
