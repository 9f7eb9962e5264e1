// Builds dist/, or the folder given: one CommonJS file, which loads several times faster than its many sources.
import { copyFileSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { build } from 'esbuild';

// Jest cannot load this package, which is ESM only, so it is converted into a file of its own.
const ENCODINGS = '@exodus/bytes/encoding.js';

const common = {
  bundle: true,
  platform: 'node',
  format: 'cjs',
  target: 'node20.19',
  logLevel: 'warning',
  // Loading takes time in step with size. Names stay, for stack traces.
  minifyWhitespace: true,
  minifySyntax: true,
  lineLimit: 120,
};

const useConverted = {
  name: 'use-converted',
  setup(bundler) {
    bundler.onResolve({ filter: /^[^.]/ }, ({ path }) => ({
      path: path === ENCODINGS ? './vendor/encodings.js' : path,
      external: true,
    }));
  },
};

// esbuild exports getters, which `jest.spyOn` cannot replace, and renames a class that mentions itself.
// The last line is for tools that find exports by reading.
const footer = `
const api = Object.defineProperty({ ...module.exports }, '__esModule', { value: true });
for (const [name, value] of Object.entries(api)) if (value.name === '_' + name) Object.defineProperty(value, 'name', { value: name });
module.exports = api.default = api;
0 && (exports.default = api);`;

const folder = process.argv[2] ?? 'dist';
rmSync(folder, { recursive: true, force: true });
await build({
  ...common,
  entryPoints: ['./lib/index.ts'],
  outfile: `${folder}/index.js`,
  plugins: [useConverted],
  footer: { js: footer },
});
// esbuild leaves patterns as they are, and one character past ASCII makes Node decode the whole file.
const escape = (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`;
writeFileSync(`${folder}/index.js`, readFileSync(`${folder}/index.js`, 'utf8').replace(/[\x80-\uffff]/g, escape));
await build({ ...common, entryPoints: [ENCODINGS], outfile: `${folder}/vendor/encodings.js` });
copyFileSync('node_modules/@exodus/bytes/LICENSE', `${folder}/vendor/LICENSE`);
