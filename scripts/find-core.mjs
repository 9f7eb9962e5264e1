// Finds the modules that belong in core.js, by making calls on loopback with a build in which all others are deferred.
// Run as a script, it renews core-modules.txt.
import { execFileSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { join, resolve, sep } from 'node:path';
import { buildPackage } from './build-package.mjs';

const HEADING = '# The modules that a plain GET runs, which go in dist/core.js. Renewed by `npm run core-modules`.';

/** The text of core-modules.txt, as it should be. */
export async function findCore() {
  // Under node_modules, the build finds its dependencies.
  mkdirSync('node_modules/.cache', { recursive: true });
  const folder = mkdtempSync(resolve('node_modules/.cache/core-'));
  try {
    await buildPackage(folder, []);
    const program = ['scripts/plain-gets.cjs', join(folder, 'core.js')];
    const loaded = JSON.parse(execFileSync(process.execPath, program, { env: { HOME: folder } }));
    const sources = loaded.map((file) => `lib/${file.replaceAll(sep, '/').replace(/js$/, 'ts')}`);
    return `${[HEADING, ...sources.sort()].join('\n')}\n`;
  } finally {
    rmSync(folder, { recursive: true });
  }
}

if (process.argv[1] === import.meta.filename) writeFileSync('scripts/core-modules.txt', await findCore());
