// Builds the package for the tests that run it in a process of its own. Under node_modules, it finds its dependencies.
import { execFileSync } from 'node:child_process';
import { rmSync } from 'node:fs';
import { resolve } from 'node:path';

export default function buildOnce() {
  if (process.env.GREQUESTS_BUILD) return;
  const folder = resolve(`node_modules/.cache/grequests-${process.pid}`);
  execFileSync(process.execPath, ['esbuild.config.mjs', folder], { stdio: 'inherit' });
  process.env.GREQUESTS_BUILD = `${folder}/index.js`;
  return () => rmSync(folder, { recursive: true, force: true });
}
