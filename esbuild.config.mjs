// Builds dist/, or the folder given: one CommonJS file, which loads several times faster than its many sources.
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { build } from 'esbuild';

// Jest cannot load these, which are ESM or need a package that is, so each is converted into a file of its own.
const CONVERTED = { '@exodus/bytes/encoding.js': 'encodings', 'html-encoding-sniffer': 'html-encoding-sniffer' };
const LICENSED = ['@exodus/bytes', 'html-encoding-sniffer'];

const common = { bundle: true, platform: 'node', format: 'cjs', target: 'node20.19', logLevel: 'warning' };

const useConverted = {
  name: 'use-converted',
  setup(bundler) {
    bundler.onResolve({ filter: /^[^.]/ }, ({ path }) => ({
      path: path in CONVERTED ? `./vendor/${CONVERTED[path]}.js` : path,
      external: true,
    }));
  },
};

// esbuild exports getters, which `jest.spyOn` cannot replace, and renames a class that mentions itself.
const footer = `
const api = Object.defineProperty({ ...module.exports }, '__esModule', { value: true });
for (const [name, value] of Object.entries(api)) if (value.name === '_' + name) Object.defineProperty(value, 'name', { value: name });
module.exports = api.default = api;`;

const folder = process.argv[2] ?? 'dist';
rmSync(folder, { recursive: true, force: true });
await build({
  ...common,
  entryPoints: ['./lib/index.ts'],
  outfile: `${folder}/index.js`,
  plugins: [useConverted],
  footer: { js: footer },
});
await build({
  ...common,
  entryPoints: Object.entries(CONVERTED).map(([name, out]) => ({ in: name, out })),
  outdir: `${folder}/vendor`,
  minifyWhitespace: true,
});

const notices = LICENSED.map((name) => {
  const file = name.startsWith('@exodus') ? 'LICENSE' : 'LICENSE.txt';
  return `${name}\n\n${readFileSync(`node_modules/${name}/${file}`, 'utf8')}`;
});
writeFileSync(`${folder}/vendor/LICENSES.txt`, notices.join('\n\n'));
