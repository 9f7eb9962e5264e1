import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';

const project = (name, include, more) => ({ extends: true, test: { name, include, ...more } });

export default defineConfig({
  resolve: { alias: { grequests: fileURLToPath(new URL('lib/index.ts', import.meta.url)) } },
  test: {
    testTimeout: 30_000,
    hookTimeout: 60_000,
    maxWorkers: 3,
    setupFiles: ['spec/support/clean-env.ts'],
    globalSetup: ['spec/support/build-once.ts'],
    coverage: { include: ['lib/**'], reporter: ['text'], skipFull: true, thresholds: { lines: 95 } },
    projects: [
      project('unit', ['spec/**/*.test.ts'], { exclude: ['spec/{interop,package,bench,hosts}/**', '**/node_modules/**'] }),
      project('interop', ['spec/interop/**/*.test.ts']),
      project('hosts', ['spec/hosts/*.test.ts'], { testTimeout: 180_000, globalSetup: ['spec/hosts/install.ts'] }),
      project('package', ['spec/package/**/*.test.ts'], {
        testTimeout: 180_000,
        globalSetup: ['spec/package/install.ts'],
      }),
    ],
  },
});
