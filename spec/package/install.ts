// Packs the package and installs it in a project outside the checkout, as a user would.
import { cpSync, mkdtempSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import root from '../../package.json';
import hosts from '../hosts/package.json';
import { run } from './run';

// What the consumer's programs and the manual's samples import.
const COMPANIONS = ['@opentelemetry/api', '@types/node', 'msw', 'nock', 'valibot', 'zod'];
const versions = { ...hosts.devDependencies, ...root.devDependencies };

export async function installIn(folder, ...packages) {
  writeFileSync(join(folder, 'package.json'), '{ "private": true }');
  cpSync('spec/package/consumer', folder, { recursive: true });
  await run('npm', ['install', '--prefer-offline', '--no-audit', '--no-fund', ...packages], {
    cwd: folder,
    timeout: 0,
  });
}

/** Builds the tarball in `folder`, and gives its path. */
export async function pack(folder) {
  const printed = await run('npm', ['pack', '--silent', '--pack-destination', folder]);
  return join(folder, printed.trim().split('\n').at(-1));
}

export default async function installTarball({ provide }) {
  const project = realpathSync(mkdtempSync(join(tmpdir(), 'grequests-user-')));
  const tarball = await pack(project);
  await installIn(project, tarball, ...COMPANIONS.map((name) => `${name}@${versions[name]}`));
  provide('tarball', tarball);
  provide('project', project);
  return () => rmSync(project, { recursive: true, force: true });
}
