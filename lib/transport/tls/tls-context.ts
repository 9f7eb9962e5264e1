import type { SecureContext, SecureContextOptions } from 'node:tls';
import { InvalidRequestError, messageOf } from '../../model/errors';
import type { TlsFile, TlsOptions } from '../../request/options/tls-options';
import { BoundedCache } from '../../runtime/bounded-cache';
import { env } from '../../runtime/host';
import { lazy } from '../../runtime/lazy';
import { authoritiesIn, certificatesOf, materialOf, pemOf, type Material } from './tls-files';

/** A context with the key that tells it from any other. */
export interface TlsContext {
  key: string;
  secureContext: SecureContext;
  /** What it was made from, for an agent that makes its own. */
  contextOptions: SecureContextOptions;
  unreadable?: string | undefined;
}

// Parsing a bundle of authorities takes tens of milliseconds.
const contexts = new BoundedCache<string, TlsContext>(32);
const BUNDLE_MAX_AGE = 1000;

export function tlsContextOf(tls: TlsOptions, useBundle: boolean): TlsContext {
  const bundle = !tls.ca && useBundle ? env('REQUESTS_CA_BUNDLE') : undefined;
  const caName = bundle ? 'REQUESTS_CA_BUNDLE' : 'tls.ca';
  const ca = bundle ? [authoritiesIn(bundle, caName, BUNDLE_MAX_AGE)] : authoritiesOf(tls.ca);
  const cert = tls.cert ? materialOf(tls.cert, 'tls.cert') : undefined;
  const secret = tls.key ? materialOf(tls.key, 'tls.key') : undefined;
  const pfx = tls.pfx ? materialOf(tls.pfx, 'tls.pfx') : undefined;
  const { passphrase, minVersion, maxVersion, ciphers } = tls;

  let key = ca ? `ca ${ca.map(({ id }) => id).join()}` : '';
  if (cert || secret || pfx || minVersion || maxVersion || ciphers) {
    key += JSON.stringify([cert?.id, secret?.id, pfx?.id, passphrase, minVersion, maxVersion, ciphers]);
  }
  const known = contexts.get(key);
  if (known) return known;
  const contextOptions = {
    ca: ca?.map((each) => certificatesOf(each, caName)),
    ...identityOf(cert, secret),
    pfx: pfx?.bytes,
    passphrase: passphrase ?? undefined,
    ...versionsOf(tls),
    ciphers: ciphers ?? undefined,
  };
  return contexts.set(key, { key, contextOptions, secureContext: createContext(contextOptions) });
}

function authoritiesOf(ca: TlsOptions['ca']): Material[] | undefined {
  if (ca === undefined || ca === null) return undefined;
  if (Array.isArray(ca) && ca.length === 0) throw new InvalidRequestError('tls.ca is empty, and would trust no server');
  const files = (Array.isArray(ca) ? ca : [ca]) as TlsFile[];
  return files.map((each) => authoritiesIn(each, 'tls.ca'));
}

function identityOf(cert: Material | undefined, key: Material | undefined): SecureContextOptions {
  if (!cert && !key) return {};
  if (!cert) throw new InvalidRequestError('tls.key needs its certificate in tls.cert');
  const keyText = pemOf(key ?? cert);
  if (!keyText.includes('PRIVATE KEY-----'))
    throw new InvalidRequestError('tls.cert needs its PEM private key in tls.key');
  return { cert: certificatesOf(cert, 'tls.cert'), key: keyText };
}

function versionsOf({ minVersion, maxVersion }: TlsOptions): SecureContextOptions {
  if (!maxVersion) return { minVersion: minVersion ?? undefined };
  if (minVersion && minVersion > maxVersion) throw new InvalidRequestError('tls.minVersion is above tls.maxVersion');
  // Node's own minimum would leave no version to speak.
  return {
    minVersion: minVersion ?? (maxVersion < lazy.tls().DEFAULT_MIN_VERSION ? maxVersion : undefined),
    maxVersion,
  };
}

function createContext(options: SecureContextOptions): SecureContext {
  try {
    return lazy.tls().createSecureContext(options);
  } catch (cause) {
    const advice = /decrypt|mac verify|interrupted/i.test(messageOf(cause)) ? '. Check tls.passphrase' : '';
    throw new InvalidRequestError(`the tls options cannot be used: ${messageOf(cause)}${advice}`, { cause });
  }
}
