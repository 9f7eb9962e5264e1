import { readdirSync } from 'node:fs';
import { posix } from 'node:path';
import { build } from 'esbuild';

export const ENTRY = 'lib/index.ts';

/** The source file that a relative import names. */
export function resolveImport(importer, specifier) {
  return `${posix.join(posix.dirname(importer), specifier)}.ts`;
}

/** Each module that the entry reaches, with the modules it imports and the values it exports, in the order they run. */
export async function readModuleGraph() {
  const { metafile } = await build({
    entryPoints: readdirSync('lib', { recursive: true }).flatMap((name) => (name.endsWith('.ts') ? `lib/${name}` : [])),
    bundle: true,
    external: ['*'],
    format: 'esm',
    outdir: 'unwritten',
    write: false,
    metafile: true,
  });
  const outputs = new Map(Object.values(metafile.outputs).map((output) => [output.entryPoint, output]));
  const graph = new Map();
  const visited = new Set();
  const visit = (file) => {
    if (visited.has(file)) return;
    visited.add(file);
    if (!outputs.has(file)) throw new Error(`${file} is imported, but is not there`);
    const { imports, exports } = outputs.get(file);
    const files = imports.filter(({ path }) => path.startsWith('.')).map(({ path }) => resolveImport(file, path));
    files.forEach(visit);
    graph.set(file, { imports: files, exports });
  };
  visit(ENTRY);
  return graph;
}
