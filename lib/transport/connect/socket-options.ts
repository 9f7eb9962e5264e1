// A route, in the terms of `net.connect` and `tls.connect`.
import { getDefaultAutoSelectFamilyAttemptTimeout, isIP, type LookupFunction, type TcpNetConnectOpts } from 'node:net';
import type { ConnectionOptions } from 'node:tls';
import { InvalidRequestError } from '../../model/errors';
import { isObject } from '../../runtime/type-checks';
import { answerLookup, lookUpAll } from './lookup';
import type { Route, TlsRoute } from './route';

// Node gives up on an address after 250 ms, which fails a distant host whose other address is unreachable.
const ATTEMPT_TIMEOUT = 1000;

/** For an agent that opens its own sockets. */
export function tcpOptions({ localAddress, lookup }: Route): Omit<TcpNetConnectOpts, 'port'> {
  return {
    noDelay: true,
    autoSelectFamilyAttemptTimeout: Math.max(getDefaultAutoSelectFamilyAttemptTimeout(), ATTEMPT_TIMEOUT),
    ...(localAddress && { localAddress, family: isIP(localAddress) }),
    ...(lookup && { lookup: forgiving(lookup) }),
  };
}

export function tlsOptions({ context, name, insecure, checkServerIdentity }: TlsRoute): ConnectionOptions {
  return {
    secureContext: context.secureContext,
    // SNI carries neither an address nor a trailing dot (RFC 6066 §3).
    servername: isIP(name) ? '' : name.replace(/\.$/, ''),
    ...(insecure !== undefined && { rejectUnauthorized: !insecure }),
    ...(checkServerIdentity && {
      checkServerIdentity(_, certificate) {
        try {
          const verdict: unknown = checkServerIdentity(name, certificate);
          if (!isObject(verdict) || typeof verdict.then !== 'function') return verdict as Error | undefined;
          verdict.then(undefined, () => {});
          return new InvalidRequestError('tls.checkServerIdentity cannot be async: return an error, or nothing');
        } catch (error) {
          return (error || new Error('checkServerIdentity refused the certificate')) as Error;
        }
      },
    }),
  };
}

/** Node crashes on a throw, and on an answer in another form than it asked for. */
function forgiving(lookup: LookupFunction): LookupFunction {
  return (hostname, options, done) => answerLookup(lookUpAll(lookup, hostname, options), options, done);
}
