import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import commonjs from '@rollup/plugin-commonjs';
import json from '@rollup/plugin-json';
import { nodeResolve } from '@rollup/plugin-node-resolve';
import ncc from '@vercel/ncc';
import * as esbuild from 'esbuild';
import { rollup } from 'rollup';
import * as vite from 'vite';
import { expect, inject, test } from 'vitest';
import webpack from 'webpack';
import { run } from '../package/run';
import { temporaryFolder } from '../support/files';
import { expectSmokeToPass } from './servers';

const app = inject('app');
const entry = join(app, 'main.mjs');
// As the manual gives it.
const [, banner] = /--banner:js="(.*)"/.exec(readFileSync('docs/hosts.md', 'utf8'));

async function withEsbuild(outfile, options) {
  const { warnings } = await esbuild.build({
    entryPoints: [entry],
    outfile,
    bundle: true,
    platform: 'node',
    ...options,
  });
  expect(warnings).toEqual([]);
}

async function withRollup(file, format) {
  const bundle = await rollup({
    input: entry,
    plugins: [nodeResolve({ exportConditions: ['node'] }), commonjs(), json()],
  });
  await bundle.write({ file, format });
}

/** Each writes one program into the folder. */
const bundlers = {
  esbuild: (folder) => withEsbuild(join(folder, 'main.cjs')),
  'esbuild, minified as ESM': (folder) =>
    withEsbuild(join(folder, 'main.mjs'), { format: 'esm', minify: true, banner: { js: banner } }),
  'Rollup, as CommonJS': (folder) => withRollup(join(folder, 'main.cjs'), 'cjs'),
  'Rollup, as ESM': (folder) => withRollup(join(folder, 'main.mjs'), 'es'),
  Vite: (outDir) =>
    vite.build({ root: app, logLevel: 'error', ssr: { noExternal: true }, build: { ssr: entry, outDir } }),
  async webpack(path) {
    const config = { mode: 'production', target: 'node', context: app, entry, output: { path, filename: 'main.cjs' } };
    const stats = await new Promise((done, fail) =>
      webpack(config, (error, made) => (error ? fail(error) : done(made))),
    );
    expect(stats.compilation.errors).toEqual([]);
  },
  async ncc(folder) {
    writeFileSync(join(folder, 'main.mjs'), (await ncc(entry, { cache: false, quiet: true })).code);
  },
};

test.each(Object.keys(bundlers))('bundled by %s, it runs away from any node_modules', async (name) => {
  const folder = temporaryFolder();
  await bundlers[name](folder);
  const program = readdirSync(folder).find((file) => /^main\.[cm]js$/.test(file));
  await expectSmokeToPass((settings) => run(process.execPath, [program, settings], { cwd: folder }));
});
