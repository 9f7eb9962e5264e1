import { join } from 'node:path';
import { parseNetrc } from '../formats/netrc';
import { decodeTextFile } from '../formats/text';
import { InvalidRequestError } from '../model/errors';
import { FileCache } from '../runtime/file-cache';
import { env, hostProcess } from '../runtime/host';
import { lazy } from '../runtime/lazy';

/** The header value for `user:password` (RFC 7617). */
export function basicCredentials(userInfo: Buffer | string): string {
  return `Basic ${Buffer.from(userInfo).toString('base64')}`;
}

export function basicAuthorization([user, password]: readonly [string, string]): string {
  if (user.includes(':')) throw new InvalidRequestError('auth has a user name with ":", which Basic cannot carry');
  return basicCredentials(`${user}:${password}`);
}

const netrcFiles = new FileCache((bytes) => parseNetrc(decodeTextFile(bytes)));
// Most homes have no such file, and asking the disk on every call would be a tenth of its cost.
const HOME_FILE_MAX_AGE = 1000;
let home: { variable: string | undefined; paths: string[] } | undefined;

function netrcPathsAtHome(): string[] {
  const variable = env('HOME');
  if (!home || home.variable !== variable) {
    const folder = variable || lazy.os().homedir();
    const names = hostProcess.platform === 'win32' ? ['.netrc', '_netrc'] : ['.netrc'];
    home = { variable, paths: names.map((name) => join(folder, name)) };
  }
  return home.paths;
}

export function netrcAuthorization(hostname: string): string | undefined {
  const named = env('NETRC');
  try {
    for (const path of named ? [named] : netrcPathsAtHome()) {
      const entry = netrcFiles.read(path, named ? 0 : HOME_FILE_MAX_AGE)?.get(hostname);
      if (entry && (entry.login || entry.password)) return basicCredentials(`${entry.login}:${entry.password}`);
    }
  } catch {
    // As in curl and requests, a file that nobody asked for by name in the call does not fail it.
  }
  return undefined;
}
