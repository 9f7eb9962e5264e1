import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';
import { BUILD } from './spec/support/build-once.mjs';

// Loading the sources one by one would cost each test file most of a second, so only a coverage run does.
const entry = process.argv.includes('--coverage') ? fileURLToPath(new URL('lib/index.ts', import.meta.url)) : BUILD;

const project = (name, include, more) => ({ extends: true, test: { name, include, ...more } });

export default defineConfig({
  resolve: { alias: { grequests: entry } },
  test: {
    testTimeout: 30_000,
    hookTimeout: 60_000,
    maxWorkers: 4,
    setupFiles: ['spec/support/clean-env.ts'],
    globalSetup: ['spec/support/build-once.mjs', 'spec/support/authority.ts'],
    coverage: { include: ['lib/**'], reporter: ['text'], skipFull: true, thresholds: { lines: 95 } },
    projects: [
      project('unit', ['spec/**/*.test.ts'], {
        exclude: ['spec/{interop,package,bench,hosts}/**', '**/node_modules/**'],
        // A fresh process for each file would take half as long again, so a test must undo what it changes.
        isolate: false,
      }),
      project('interop', ['spec/interop/**/*.test.ts']),
      project('hosts', ['spec/hosts/*.test.ts'], { testTimeout: 180_000, globalSetup: ['spec/hosts/install.ts'] }),
      project('package', ['spec/package/**/*.test.ts'], {
        testTimeout: 180_000,
        globalSetup: ['spec/package/install.ts'],
      }),
    ],
  },
});
