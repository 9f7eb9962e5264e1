import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { kindOf, tagOf } from '../runtime/type-checks';
import { InvalidRequestError, messageOf } from './errors';

/** A caller's path or `file:` URL, made absolute so that a later `chdir` does not move it. */
export function toPath(path: unknown): string {
  if (typeof path === 'string' && path !== '' && !path.includes('\0')) return resolve(path);
  if (tagOf(path) === 'URL' && (path as URL).protocol === 'file:') return pathOfUrl(String(path));
  throw new InvalidRequestError(`the path must be a non-empty string or a file: URL, not ${kindOf(path)}`);
}

function pathOfUrl(url: string): string {
  try {
    return fileURLToPath(url);
  } catch (cause) {
    throw new InvalidRequestError(`the file: URL is not a path here: ${messageOf(cause)}`, { cause });
  }
}
