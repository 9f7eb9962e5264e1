// What a session made by `extend` takes from its parent.
import { headerEntries } from '../model/header-map';
import { looksSecret } from '../model/redact';
import { withoutCredentials } from '../request/build';
import { parseBaseUrl } from '../request/build-url';
import { combineSessionOptions } from '../request/options/combine';
import { copyOptions } from '../request/options/copy-options';
import { sensitiveNames, withoutUndefined } from '../request/options/merge';
import type { AnyOptions } from '../request/options/options';
import { checkSessionOptions } from '../request/options/validate';
import { isRecord } from '../runtime/type-checks';
import { Client } from './client';

const CERTIFICATE_KEYS = ['cert', 'key', 'pfx'] as const;

export function extendClient(parent: Client, given: AnyOptions): Client {
  checkSessionOptions(given);
  const own = copyOptions(given);
  // The parent's throttle holds the child's calls as it is, so the child needs no copy of it.
  let inherited: AnyOptions = { ...copyOptions(parent.currentOptions()), throttle: undefined };
  const sensitive = sensitiveNames(inherited, own);
  const base = own.baseUrl === undefined ? undefined : parseBaseUrl(own.baseUrl);
  if (base && inherited.baseUrl !== undefined && parseBaseUrl(inherited.baseUrl).origin !== base.origin) {
    inherited = forAnotherOrigin(inherited, sensitive);
  }

  const ownHeaders = headerNames(own);
  // The parent's `auth` would be written over the child's header, and the child would act as its parent.
  if (ownHeaders.includes('authorization')) inherited = { ...inherited, auth: undefined };
  const isAnotherUser =
    own.auth !== undefined ||
    own.cookies !== undefined ||
    base?.userInfo !== undefined ||
    CERTIFICATE_KEYS.some((key) => own.tls?.[key] !== undefined) ||
    ownHeaders.some((name) => looksSecret(name) || sensitive.some((other) => other.toLowerCase() === name));
  if (isAnotherUser && inherited.cookieJar) inherited = { ...inherited, cookieJar: undefined };

  const options = withoutUndefined(combineSessionOptions(inherited, own));
  return new Client(options, parent, isAnotherUser ? undefined : parent.jarHolder);
}

/** Stricter than for one call to another origin: here nothing that says who the parent is goes along. */
function forAnotherOrigin(options: AnyOptions, sensitive: readonly string[]): AnyOptions {
  const { headers, tls, ...rest } = withoutCredentials(options, [
    ...sensitive,
    ...headerNames(options).filter(looksSecret),
  ]);
  const kept = headerEntries(headers!);
  return {
    ...rest,
    headers: options.headers && (isRecord(options.headers) ? Object.fromEntries(kept) : kept),
    tls: tls && { ...tls, cert: undefined, key: undefined, pfx: undefined, passphrase: undefined },
  };
}

/** In lower case. */
function headerNames({ headers = {} }: AnyOptions): string[] {
  return headerEntries(headers).flatMap(([name, value]) => (value === undefined ? [] : name.toLowerCase()));
}
