import { BlockList, isIP } from 'node:net';
import { domainToASCII } from 'node:url';
import { withoutBrackets, type Target } from '../../model/url';
import { BoundedCache } from '../../runtime/bounded-cache';

type Matcher = (hostname: string, port: number) => boolean;

// DNS has no longer one, and converting a name to ASCII takes quadratic time.
const LONGEST_NAME = 256;

const compiled = new BoundedCache<string, Matcher[]>(16);

/** Whether a `NO_PROXY` list covers the target. */
export function isExempt(list: string | readonly string[] | undefined, { hostname, port }: Target): boolean {
  if (!list) return false;
  const text = String(list);
  const matchers = compiled.get(text) ?? compiled.set(text, (text.toLowerCase().match(/[^\s,;]+/g) ?? []).map(compile));
  const name = hostname.replace(/\.$/, '');
  return matchers.some((matches) => matches(name, port));
}

function compile(entry: string): Matcher {
  const withPort = isIP(entry.split('/')[0]!) ? null : /^(.+):(\d+)$/.exec(entry);
  const matchesHost = hostMatcher(withPort?.[1] ?? entry);
  return (hostname, port) => (!withPort || Number(withPort[2]) === port) && matchesHost(hostname);
}

function hostMatcher(pattern: string): (hostname: string) => boolean {
  if (pattern === '*') return () => true;
  if (pattern.length > LONGEST_NAME) return () => false;
  const [host = '', prefix] = pattern.split('/');
  const address = withoutBrackets(host);
  if (isIP(address)) return addressMatcher(address, prefix);
  const domain = domainToASCII(pattern.replace(/^\*?\./, '').replace(/\.$/, ''));
  return (hostname) => domain !== '' && !isIP(hostname) && (hostname === domain || hostname.endsWith(`.${domain}`));
}

function addressMatcher(address: string, prefix: string | undefined): (hostname: string) => boolean {
  const [family, bits] = isIP(address) === 4 ? (['ipv4', 32] as const) : (['ipv6', 128] as const);
  if (prefix !== undefined && !(/^\d+$/.test(prefix) && Number(prefix) <= bits)) return () => false;
  const range = new BlockList();
  range.addSubnet(address, Number(prefix ?? bits), family);
  return (hostname) => isIP(hostname) === isIP(address) && range.check(hostname, family);
}
