// A context takes in Node's TLS defaults when it is made, and a program may change them at any time after.
import { mayReadAuthorities } from '../../runtime/host';
import { lazy } from '../../runtime/lazy';

type NodeTls = ReturnType<typeof lazy.tls> & {
  /** From Node 22.15. */
  getCACertificates?: (type: 'default' | 'system') => readonly string[];
};

let seen: Partial<NodeTls> | undefined;
let seenAuthorities: readonly string[] | undefined;
let changes = 0;
let version = '';

export function nodeTls(): NodeTls {
  return lazy.tls();
}

/** Differs after each change, such as by `tls.setDefaultCACertificates()`. Every https call asks, so it allocates nothing. */
export function defaultsVersion(): string {
  const tls = nodeTls();
  const authorities = mayReadAuthorities() ? tls.getCACertificates?.('default') : undefined;
  // Packages that add a company's authorities replace `createSecureContext`.
  const { DEFAULT_MIN_VERSION, DEFAULT_MAX_VERSION, DEFAULT_CIPHERS, DEFAULT_ECDH_CURVE, createSecureContext } = tls;
  const isUnchanged =
    createSecureContext === seen?.createSecureContext &&
    DEFAULT_MIN_VERSION === seen.DEFAULT_MIN_VERSION &&
    DEFAULT_MAX_VERSION === seen.DEFAULT_MAX_VERSION &&
    DEFAULT_CIPHERS === seen.DEFAULT_CIPHERS &&
    DEFAULT_ECDH_CURVE === seen.DEFAULT_ECDH_CURVE &&
    (authorities === seenAuthorities || isSameList(authorities, seenAuthorities));
  if (isUnchanged) return version;
  seen = { DEFAULT_MIN_VERSION, DEFAULT_MAX_VERSION, DEFAULT_CIPHERS, DEFAULT_ECDH_CURVE, createSecureContext };
  seenAuthorities = authorities;
  return (version = String(++changes));
}

/** Node gives the same array until its contents change, but does not promise to. */
function isSameList(one: readonly string[] = [], other: readonly string[] = []): boolean {
  return one.length === other.length && one.every((each, at) => each === other[at]);
}
