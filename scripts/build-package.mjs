// The package is CommonJS. core.js holds the modules that a plain GET runs. Every other module is a file
// of its own, which is required when a value is first read from it. Any choice of core gives the same behaviour.
import { copyFileSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join, posix, relative, resolve, sep } from 'node:path';
import { build } from 'esbuild';
import { ENTRY, readModuleGraph, resolveImport } from './module-graph.mjs';

// Jest cannot load this package, which is ESM only, so it is converted into a file of its own.
const ENCODINGS = { source: '@exodus/bytes/encoding.js', output: 'vendor/encodings.js' };
const COMMON = {
  bundle: true,
  platform: 'node',
  format: 'cjs',
  target: 'node20.19',
  logLevel: 'warning',
  write: false,
};

const idOf = (file) => file.slice('lib/'.length, -'.ts'.length);
const outputOf = (file) => `${idOf(file)}.js`;
const pathFrom = (output, target) => `./${posix.relative(posix.dirname(output), target)}`.replace(/^\.\/\.\./, '..');

/** Writes the JavaScript of the package into `folder`, with the source files in `coreFiles` inside core.js. */
export async function buildPackage(folder, coreFiles) {
  const graph = await readModuleGraph();
  // `import` reads every public value at once. A function can be a wrapper that loads the real one; a class cannot.
  const eager = graph.get(ENTRY).imports.filter((file) => !publishesOnlyFunctions(graph, file));
  const core = new Set([ENTRY, ...eager, ...coreFiles]);
  const deferred = [...graph.keys()].filter((file) => !core.has(file));
  const outputs = await Promise.all([
    buildCore(graph, core, deferred),
    ...deferred.map((file) => buildDeferred(graph, core, file)),
    buildEncodings(),
    ['index.js', indexOf(graph)],
  ]);

  rmSync(folder, { recursive: true, force: true });
  for (const [output, code] of outputs) {
    mkdirSync(dirname(join(folder, output)), { recursive: true });
    writeFileSync(join(folder, output), toAscii(code));
  }
  copyFileSync('node_modules/@exodus/bytes/LICENSE', join(folder, 'vendor/LICENSE'));
}

function publishesOnlyFunctions(graph, file) {
  const source = readFileSync(file, 'utf8');
  const names = graph.get(file).exports.filter((name) => graph.get(ENTRY).exports.includes(name));
  return (
    names.length > 0 && names.every((name) => new RegExp(`^export (?:async )?function ${name}\\b`, 'm').test(source))
  );
}

async function buildCore(graph, core, deferred) {
  const shared = new Set(deferred.flatMap((file) => graph.get(file).imports));
  const inOrder = [...graph.keys()].filter((file) => core.has(file));
  const entry = inOrder.map((file) => `import '${shared.has(file) ? 'exports of ' : 'source '}${file}';`).join('\n');
  const wrapped = graph.get(ENTRY).imports.flatMap((file) => (core.has(file) ? [] : graph.get(file).exports));
  const { imports, object } = bindingsOf(graph, ENTRY, wrapped);
  // The values are plain properties, which `jest.spyOn` can replace. esbuild adds a number to a name that is taken.
  const publish = `
    const api = (module.exports = ${object});
    for (const [name, value] of Object.entries(api)) {
      if (value.name?.replace(/\\d+$/, '') === name) Object.defineProperty(value, 'name', { value: name });
    }
    api.default = Object.defineProperty(api, '__esModule', { value: true });`;
  const code = await bundle('core.js', graph, core, core, [entry, imports, publish].join('\n'));
  return ['core.js', `'use strict';\n${readFileSync('scripts/linker.cjs', 'utf8')}\n${code}`];
}

async function buildDeferred(graph, core, file) {
  const code = await bundle(outputOf(file), graph, core, new Set([file]), `import 'exports of ${file}';`);
  return [outputOf(file), `'use strict';\nmodule.exports = (linker) => {\n${code}};\n`];
}

async function buildEncodings() {
  const { outputFiles } = await build({
    ...COMMON,
    entryPoints: [ENCODINGS.source],
    // It is mostly tables. No `lineLimit`: that breaks strings across lines, which Rollup then indents.
    minifyWhitespace: true,
    // jsdom lacks these globals.
    banner: { js: "'use strict';\nconst nodeUtil = require('node:util');" },
    define: { TextDecoder: 'nodeUtil.TextDecoder', TextEncoder: 'nodeUtil.TextEncoder' },
  });
  return [ENCODINGS.output, outputFiles[0].text];
}

/** Node scans a CommonJS file for its names before `import` runs it, so the entry is a short one. */
function indexOf(graph) {
  const names = graph.get(ENTRY).exports.map((name) => `  exports.${name} = api.${name};\n`);
  return `'use strict';
const api = require('./core.js');
module.exports = api;
// Never run: Node reads the names from here.
if (!api) {
${names.join('')}}
`;
}

/** An import of all that `file` exports, and an object literal of those values, with `wrapped` read only when called. */
function bindingsOf(graph, file, wrapped = []) {
  const names = graph.get(file).exports.filter((name) => file !== ENTRY || name !== 'default');
  const field = (name) =>
    wrapped.includes(name) ? `${name}(...args) { return $${name}(...args); }` : `${name}: $${name}`;
  return {
    imports: `import { ${names.map((name) => `${name} as $${name}`)} } from 'source ${file}';`,
    object: `{ ${names.map(field)} }`,
  };
}

/** The code of the modules in `inside`, with their imports of all others going through the linker. */
async function bundle(output, graph, core, inside, entry) {
  const plugin = {
    name: 'split',
    setup(bundler) {
      bundler.onResolve({ filter: /./ }, ({ path, importer }) => {
        const [, kind, named] = /^(source|exports of) (.*)/.exec(path) ?? [];
        if (kind) return kind === 'source' ? { path: resolve(named) } : { path: named, namespace: 'exports' };
        if (path === ENCODINGS.source) return { path: pathFrom(output, ENCODINGS.output), external: true };
        if (!path.startsWith('.')) return { path, external: true };
        const file = resolveImport(relative('.', importer).replaceAll(sep, '/'), path);
        return inside.has(file) ? { path: resolve(file) } : { path: file, external: true };
      });
      bundler.onLoad({ filter: /./, namespace: 'exports' }, ({ path }) => {
        const { imports, object } = bindingsOf(graph, path);
        return { contents: `${imports}\nlinker.provide('${idOf(path)}', ${object});` };
      });
    },
  };
  const { outputFiles } = await build({ ...COMMON, stdin: { contents: entry }, plugins: [plugin] });
  const code = outputFiles[0].text.replace(/^(?:"use strict";|\/\/ exports:.*)\n/gm, '');
  return withOwnClassNames(withDeferredImports(code, output, core));
}

/** esbuild gives each import of an outside module a variable. This leaves one for each module, set by the linker. */
function withDeferredImports(code, output, core) {
  const variables = new Map();
  const renamed = new Map();
  const linked = code.replace(/^var (\w+) = require\("(lib\/.*?)"\);\n/gm, (_, variable, file) => {
    if (variables.has(file)) {
      renamed.set(variable, variables.get(file));
      return '';
    }
    variables.set(file, variable);
    const load = core.has(file) ? '' : `, () => require("${pathFrom(output, outputOf(file))}")`;
    return `var ${variable} = linker.defer("${idOf(file)}", (values) => ${variable} = values${load});\n`;
  });
  const [unlinked] = /^.*require\("lib\/.*/m.exec(linked) ?? [];
  if (unlinked) throw new Error(`${output}: only an import of values by name can be deferred, not ${unlinked}`);
  return linked.replace(/\bimport_\w+/g, (variable) => renamed.get(variable) ?? variable);
}

/** esbuild calls a class that mentions itself `_Name`, which would show in stack traces and logs. */
function withOwnClassNames(code) {
  const names = [...code.matchAll(/^var (\w+) = class _\1\b/gm)].map(([, name]) => name);
  return names.reduce((text, name) => text.replace(new RegExp(`\\b_${name}\\b`, 'g'), name), code);
}

/** esbuild leaves patterns and comments as they are, and one character past ASCII makes Node decode the whole file. */
function toAscii(code) {
  return code.replace(/[\x80-\uffff]/g, (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`);
}
