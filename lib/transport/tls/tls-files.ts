// Certificates and keys, from text, bytes or disk.
import { readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { decodeTextFile } from '../../formats/text';
import { codeOf, FileError, InvalidRequestError } from '../../model/errors';
import { toPath } from '../../model/file-path';
import type { TlsFile } from '../../request/options/tls-options';
import { BoundedCache } from '../../runtime/bounded-cache';
import { FileCache } from '../../runtime/file-cache';
import { now } from '../../runtime/host';
import { lazy } from '../../runtime/lazy';
import { isBytes, toBuffer } from '../../runtime/type-checks';

/** Equal contents have equal ids, which make a short key for the connection pool. */
export interface Material {
  id: number;
  bytes: Buffer;
}

const FOLDER_MAX_AGE = 60_000;

const byText = new BoundedCache<string, Material>(128);
const byContents = new BoundedCache<string, Material>(128);
const byIdentity = new WeakMap<object, Material>();
const files = new FileCache(intern);
const folders = new BoundedCache<string, { material: Material; until: number }>(8);
let lastId = 0;

function intern(bytes: Buffer): Material {
  const contents = bytes.toString('latin1');
  return byContents.get(contents) ?? byContents.set(contents, { id: ++lastId, bytes: Buffer.from(bytes) });
}

/** `what` names the option in errors. */
export function materialOf(file: TlsFile, what: string, maxAge = 0): Material {
  if (isBytes(file)) {
    // The caller may have filled the same buffer anew.
    if (!byIdentity.get(file)?.bytes.equals(toBuffer(file))) byIdentity.set(file, intern(toBuffer(file)));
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

/** A file of authorities or, as in Python requests, a folder of them. */
export function authoritiesIn(file: TlsFile, what: string, maxAge = 0): Material {
  const known = isBytes(file) ? undefined : folders.get(String(file));
  if (known && now() < known.until) return known.material;
  try {
    return materialOf(file, what, maxAge);
  } catch (error) {
    if (!(error instanceof FileError) || codeOf(error.cause) !== 'EISDIR') throw error;
    const material = intern(Buffer.from(certificatesUnder(error.path)));
    return folders.set(String(file), { material, until: now() + FOLDER_MAX_AGE }).material;
  }
}

function certificatesUnder(folder: string): string {
  const texts = readdirSync(folder).map((name) => {
    try {
      const path = join(folder, name);
      return statSync(path).isFile() ? decodeTextFile(readFileSync(path)) : '';
    } catch {
      // Such folders hold stale links, and keys that only root may read.
      return '';
    }
  });
  return [...new Set(texts)].filter((text) => text.includes('CERTIFICATE-----')).join('\n');
}

/** OpenSSL reads only ASCII with LF or CRLF, and no indentation. Environment variables often spell a line end out. */
export function pemOf({ bytes }: Material): string {
  return decodeTextFile(bytes)
    .replace(/(?:\\r)?\\n|\ufeff/g, '\n')
    .replace(/^[ \t]+/gm, '')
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
