// Certificates and keys, from text, bytes or disk.
import { readFileSync } from 'node:fs';
import { FileError, InvalidRequestError } from '../errors';
import { FileCache } from '../file-cache';
import { toPath } from '../file-path';
import { decodeTextFile } from '../formats/text';
import { lazy } from '../lazy';
import { Recent } from '../recent';
import type { TlsFile } from '../request/option-types';
import { isBytes, toBuffer } from '../shapes';

/** Equal contents have equal ids, which make a short key for the connection pool. */
export interface Material {
  id: number;
  bytes: Buffer;
}

const byText = new Recent<string, Material>(128);
const byContents = new Recent<string, Material>(128);
const byIdentity = new WeakMap<object, Material>();
const files = new FileCache(intern);
let lastId = 0;

function intern(bytes: Buffer): Material {
  const contents = bytes.toString('latin1');
  return byContents.get(contents) ?? byContents.set(contents, { id: ++lastId, bytes: Buffer.from(bytes) });
}

/** `what` names the option in errors. */
export function materialOf(file: TlsFile, what: string, maxAge = 0): Material {
  if (isBytes(file)) {
    if (!byIdentity.has(file)) byIdentity.set(file, intern(toBuffer(file)));
    return byIdentity.get(file)!;
  }
  if (typeof file === 'string') {
    if (file.includes('-----BEGIN')) return byText.get(file) ?? byText.set(file, intern(Buffer.from(file)));
    // Taken for a path, a damaged key would be quoted in the error.
    if (/\n|^MI[A-Za-z\d+/=]{60}/.test(file)) {
      throw new InvalidRequestError(`${what} is neither a path nor PEM text, which starts with -----BEGIN`);
    }
  }
  const path = toPath(file);
  try {
    // Reading a file that is missing gives the system's own error.
    return files.read(path, maxAge) ?? intern(readFileSync(path));
  } catch (cause) {
    throw new FileError(`cannot read ${path} for ${what}`, path, cause);
  }
}

/** OpenSSL reads only ASCII with LF or CRLF, and no indentation. */
export function pemOf({ bytes }: Material): string {
  return decodeTextFile(bytes)
    .replace(/^[ \t\ufeff]+/gm, '')
    .replaceAll('----------BEGIN', '-----\n-----BEGIN');
}

/** Node takes a `ca` that holds no certificate without a word, and then trusts nothing. */
export function certificatesOf(material: Material, what: string): string {
  const pem = pemOf(material);
  try {
    const { X509Certificate } = lazy.crypto();
    if (!pem.includes('-----BEGIN')) return new X509Certificate(material.bytes).toString();
    new X509Certificate(pem);
    return pem;
  } catch (cause) {
    throw new InvalidRequestError(`${what} holds no readable certificate, in PEM or DER`, { cause });
  }
}
