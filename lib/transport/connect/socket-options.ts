// A route, in the terms of `net.connect` and `tls.connect`.
import type { LookupAddress } from 'node:dns';
import { getDefaultAutoSelectFamilyAttemptTimeout, isIP, type LookupFunction, type TcpNetConnectOpts } from 'node:net';
import type { ConnectionOptions } from 'node:tls';
import { InvalidRequestError } from '../../model/errors';
import { isObject } from '../../runtime/type-checks';
import type { Route, TlsRoute } from './route';

// Node gives up on an address after 250 ms, which fails a distant host whose other address is unreachable.
const ATTEMPT_TIMEOUT = 1000;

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
          if (!(verdict instanceof Promise)) return verdict as Error | undefined;
          verdict.catch(() => {});
          return new InvalidRequestError('tls.checkServerIdentity cannot be async: return an error, or nothing');
        } catch (error) {
          return (error || new Error('checkServerIdentity refused the certificate')) as Error;
        }
      },
    }),
  };
}

/** Node asks for one address or for all, and crashes on a throw. A caller's function need not know any of that. */
export function forgiving(lookup: LookupFunction): LookupFunction {
  return (hostname, options, done) => {
    const found = new Promise<string | LookupAddress | LookupAddress[]>((resolve, reject) => {
      const returned: unknown = lookup(hostname, options, (error, result) => (error ? reject(error) : resolve(result)));
      (returned as Promise<LookupAddress> | undefined)?.then?.((result) => result && resolve(result), reject);
    });
    const addresses = found.then((result) => {
      const all = [result]
        .flat()
        .map((each) => (typeof each === 'string' ? each : each?.address))
        .map((address) => ({ address, family: isIP(address) }))
        .filter(({ family }) => family !== 0 && family === (options.family || family));
      if (all.length > 0) return all;
      throw Object.assign(new Error(`lookup found no address for ${hostname}`), { code: 'ENOTFOUND' });
    });
    addresses.then(
      (all) => (options.all ? done(null, all) : done(null, all[0]!.address, all[0]!.family)),
      (error: unknown) => done(isObject(error) ? (error as object as Error) : new Error(`lookup failed: ${error}`), ''),
    );
  };
}
