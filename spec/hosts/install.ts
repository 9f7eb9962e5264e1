// Installs the packed package beside the programs of app/, outside the checkout. The tools are one folder further up.
import { cpSync, mkdirSync, mkdtempSync, realpathSync, rmSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { installIn, pack } from '../package/install';

export default async function installApp({ provide }) {
  const folder = realpathSync(mkdtempSync(join(tmpdir(), 'grequests-hosts-')));
  const app = join(folder, 'app');
  mkdirSync(app);
  await installIn(app, await pack(folder));
  cpSync('spec/hosts/app', app, { recursive: true });
  symlinkSync(resolve('spec/hosts/node_modules'), join(folder, 'node_modules'));
  provide('app', app);
  return () => rmSync(folder, { recursive: true, force: true });
}
