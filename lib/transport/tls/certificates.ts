// The certificates of one file, and what to say when it has none.
import { InvalidRequestError } from '../../model/errors';
import { BoundedCache } from '../../runtime/bounded-cache';
import { lazy } from '../../runtime/lazy';
import { certificatesInDer, isPfx, isPrivateKey } from './der';
import { readBlocks, toPem, type Block } from './pem';

export interface Certificates {
  /** One tidy PEM block each. */
  pems: string[];
  /** What was given and could not be read, each in a few words. */
  unreadable: string[];
}

const HOLDS_CERTIFICATES = /^(?:(?:X509 |TRUSTED )?CERTIFICATE|PKCS ?#?7.*|CMS|)$/;
const JAVA_KEYSTORE = 'feedfeed';

// A folder is read again every minute, and parsing a certificate takes half a millisecond.
const parsed = new BoundedCache<string, boolean>(1024);

/** `name` stands for the file in `unreadable`. Keys and other blocks among the certificates are no fault. */
export function readCertificates(bytes: Buffer, name: string): Certificates {
  const all = readBlocks(bytes).flatMap(candidatesIn);
  const readable = all.map((pem) => pem !== undefined && isCertificate(pem));
  const place = (at: number): string => (all.length > 1 ? `certificate ${at + 1} of ${name}` : name);
  return {
    pems: all.filter((_, at) => readable[at]) as string[],
    unreadable: readable.flatMap((isReadable, at) => (isReadable ? [] : [place(at)])),
  };
}

function candidatesIn({ label, der }: Block): (string | undefined)[] {
  if (!HOLDS_CERTIFICATES.test(label)) return [];
  if (!der) return [undefined];
  // OpenSSL's own form, in which the purposes that it is trusted or distrusted for follow the certificate.
  if (label.startsWith('TRUSTED')) return [toPem(label, der)];
  if (!label && isPrivateKey(der)) return [];
  const found = certificatesInDer(der).map((each) => toPem('CERTIFICATE', each));
  return found.length > 0 ? found : [undefined];
}

function isCertificate(pem: string): boolean {
  try {
    return parsed.get(pem) ?? parsed.set(pem, Boolean(new (lazy.crypto().X509Certificate)(pem)));
  } catch {
    return parsed.set(pem, false);
  }
}

/** Node takes a file that holds no certificate without a word, and then trusts or shows nothing. */
export function noCertificate(bytes: Buffer, name: string): InvalidRequestError {
  return new InvalidRequestError(`${name} holds no readable certificate, in PEM or DER: ${describeFile(bytes)}`);
}

/** What a file is, for a message that says it is not what was wanted. It never quotes the contents. */
export function describeFile(bytes: Buffer): string {
  if (bytes.length === 0) return 'it is empty';
  if (bytes.toString('hex', 0, 4) === JAVA_KEYSTORE) return 'it is a Java keystore. Export its contents with keytool';
  if (bytes.includes('PuTTY-User-Key') || bytes.includes('OPENSSH PRIVATE KEY')) return 'it is an SSH key';
  const [block] = readBlocks(bytes);
  if (!block) return /^\s*</.test(bytes.toString('utf8', 0, 100)) ? 'it is a web page or XML' : 'it is in neither form';
  const { label, der } = block;
  if (!der) return 'it is damaged or cut short';
  if (!label && isPfx(der)) {
    return 'it is a PKCS#12 bundle. Give it as tls.pfx, or take its certificates out with "openssl pkcs12 -nokeys -in FILE"';
  }
  if (label.endsWith('PRIVATE KEY') || (!label && isPrivateKey(der))) return 'it is a private key, for tls.key';
  if (label.endsWith('PUBLIC KEY')) return 'it is a public key';
  if (label.endsWith('REQUEST')) return 'it is a request for a certificate, which an authority has yet to sign';
  if (label.endsWith('CRL')) return 'it is a revocation list';
  const { pems } = readCertificates(bytes, '');
  return pems.length > 0 ? 'it is a certificate, for tls.cert or tls.ca' : 'it is damaged or cut short';
}
