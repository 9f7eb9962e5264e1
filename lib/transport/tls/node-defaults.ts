// A context takes in Node's TLS defaults when it is made, and a program may change them at any time after.
import { lazy } from '../../runtime/lazy';

type NodeTls = ReturnType<typeof lazy.tls> & {
  /** From Node 22.15. */
  getCACertificates?: (type: 'default' | 'system') => readonly string[];
};

let seen: unknown[] | undefined;
let changes = 0;

export function nodeTls(): NodeTls {
  return lazy.tls();
}

/** Counts the changes so far, such as by `tls.setDefaultCACertificates()`. */
export function defaultsVersion(): number {
  const tls = nodeTls();
  const current = [
    tls.getCACertificates?.('default'),
    tls.DEFAULT_MIN_VERSION,
    tls.DEFAULT_MAX_VERSION,
    tls.DEFAULT_CIPHERS,
    tls.DEFAULT_ECDH_CURVE,
    // Packages that add a company's authorities replace it.
    tls.createSecureContext,
  ];
  if (seen?.some((each, at) => !isSame(each, current[at]))) changes++;
  seen = current;
  return changes;
}

/** Node gives the same list until it changes, but does not promise to. */
function isSame(before: unknown, after: unknown): boolean {
  if (before === after) return true;
  if (!Array.isArray(before) || !Array.isArray(after)) return false;
  return before.length === after.length && before.every((each, at) => each === after[at]);
}
