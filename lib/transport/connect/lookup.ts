// From a host name to the addresses to try.
import type { LookupAddress, LookupOptions } from 'node:dns';
import { isIP, type LookupFunction } from 'node:net';
import { hostProcess } from '../../runtime/host';
import { lazy } from '../../runtime/lazy';
import { isObject } from '../../runtime/type-checks';

const LOCALHOST = /(?:^|\.)localhost\.?$/;
const LOOPBACK = [
  { address: '127.0.0.1', family: 4 },
  { address: '::1', family: 6 },
];

/** The `cachedLookup()` functions that wrap the system's resolver. */
export const systemLookups = new WeakSet<LookupFunction>();

/** Whether it answers as `dns.lookup` does: it is left out, or is a `cachedLookup()` with no `lookup` of its own. */
export function isSystemLookup(lookup: LookupFunction | undefined): boolean {
  return !lookup || systemLookups.has(lookup);
}

/** At least one address, of this `family` unless that is 0. */
export function resolveHost(
  hostname: string,
  lookup: LookupFunction | undefined,
  family: number,
): Promise<LookupAddress[]> {
  // As `net.connect` asks: for no family that this machine has no address in.
  const hints = family || hostProcess.platform === 'win32' ? 0 : lazy.dns().ADDRCONFIG;
  const found = lookUpAll(lookup ?? lazy.dns().lookup, hostname, { family, hints, all: true });
  return LOCALHOST.test(hostname) && isSystemLookup(lookup) ? withLoopback(found, family) : found;
}

/** `localhost` and its subdomains are both loopback addresses (RFC 6761 §6.3), unless the system puts them elsewhere. */
async function withLoopback(found: Promise<LookupAddress[]>, family: number): Promise<LookupAddress[]> {
  const known = await found.catch(() => []);
  const others = LOOPBACK.filter(({ address }) => !known.some((each) => each.address === address));
  const isElsewhere = known.some(({ address }) => !LOOPBACK.some((each) => each.address === address));
  return isElsewhere ? known : [...known, ...others.filter((each) => each.family === (family || each.family))];
}

/** A caller's function may answer with one address or with several, by callback or by promise, and may throw. */
export async function lookUpAll(
  lookup: LookupFunction,
  hostname: string,
  options: LookupOptions,
): Promise<LookupAddress[]> {
  const answer = await new Promise<string | LookupAddress | LookupAddress[]>((resolve, reject) => {
    const returned: unknown = lookup(hostname, options, (error, result) => (error ? reject(error) : resolve(result)));
    (returned as Promise<LookupAddress> | undefined)?.then?.((result) => result && resolve(result), reject);
  }).catch((error: unknown) => {
    throw isObject(error) ? error : new Error(`lookup failed: ${error}`);
  });
  const addresses = [answer]
    .flat()
    .map((each) => (typeof each === 'string' ? each : each?.address))
    .map((address) => ({ address, family: isIP(address) }))
    .filter(({ family }) => family !== 0 && family === (options.family || family));
  if (addresses.length > 0) return addresses;
  throw Object.assign(new Error(`lookup found no address for ${hostname}`), { code: 'ENOTFOUND' });
}

/** Calls back as `dns.lookup` does: with every address under `all`, and otherwise with the first. */
export function answerLookup(
  found: Promise<LookupAddress[]>,
  { all }: LookupOptions,
  done: Parameters<LookupFunction>[2],
): void {
  found.then(
    (addresses) => (all ? done(null, addresses) : done(null, addresses[0]!.address, addresses[0]!.family)),
    (error: Error) => done(error, ''),
  );
}
