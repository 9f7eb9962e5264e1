// Builds dist/, or the folder given.
import { readFileSync } from 'node:fs';
import { buildPackage } from './scripts/build-package.mjs';

const core = readFileSync('scripts/core-modules.txt', 'utf8').match(/^lib\/\S+/gm) ?? [];
await buildPackage(process.argv[2] ?? 'dist', core);
