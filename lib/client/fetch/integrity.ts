// Subresource Integrity, "Do bytes match metadataList?".
import { ValidationError } from '../../model/errors';
import { lazy } from '../../runtime/lazy';

const STRONGEST_FIRST = ['sha512', 'sha384', 'sha256'];

/** Only the strongest algorithm named counts, and any of its digests may match. Unknown algorithms are passed over. */
export function checkIntegrity(bytes: Buffer, integrity: string): void {
  const entries = [...integrity.matchAll(/(?<!\S)(sha\d{3})-([^\s?]*)/gi)].map(([, name = '', digest = '']) => ({
    algorithm: name.toLowerCase(),
    digest: digest
      .replaceAll('+', '-')
      .replaceAll('/', '_')
      .replace(/={1,2}$/, ''),
  }));
  const algorithm = STRONGEST_FIRST.find((name) => entries.some((entry) => entry.algorithm === name));
  if (!algorithm) return;
  const actual = lazy.crypto().createHash(algorithm).update(bytes).digest();
  if (entries.some((entry) => entry.algorithm === algorithm && entry.digest === actual.toString('base64url'))) return;
  const message = `the body does not match integrity: it is ${algorithm}-${actual.toString('base64')}`;
  throw new ValidationError(message, [{ message, path: ['integrity'] }]);
}
