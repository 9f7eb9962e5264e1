import { BlockList, isIP } from 'node:net';
import { domainToASCII } from 'node:url';
import { Recent } from '../recent';
import { withoutBrackets, type Target } from '../url';

type Matcher = (hostname: string, port: number) => boolean;

const compiled = new Recent<string, Matcher[]>(16);

/** Whether a `NO_PROXY` list covers the target. */
export function isExempt(list: string | readonly string[] | undefined, { hostname, port }: Target): boolean {
  if (!list) return false;
  const text = String(list);
  const matchers = compiled.get(text) ?? compiled.set(text, (text.toLowerCase().match(/[^\s,]+/g) ?? []).map(compile));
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
  const [host = '', prefix] = pattern.split('/');
  const address = withoutBrackets(host);
  if (isIP(address)) return addressMatcher(address, prefix);
  const domain = domainToASCII(pattern.replace(/^\*?\./, '').replace(/\.$/, ''));
  return (hostname) => domain !== '' && !isIP(hostname) && (hostname === domain || hostname.endsWith(`.${domain}`));
}

function addressMatcher(address: string, prefix: string | undefined): (hostname: string) => boolean {
  const familyOf = (ip: string): 'ipv4' | 'ipv6' => (isIP(ip) === 4 ? 'ipv4' : 'ipv6');
  const bits = isIP(address) === 4 ? 32 : 128;
  if (prefix !== undefined && !(/^\d+$/.test(prefix) && Number(prefix) <= bits)) return () => false;
  const range = new BlockList();
  range.addSubnet(address, Number(prefix ?? bits), familyOf(address));
  return (hostname) => isIP(hostname) !== 0 && range.check(hostname, familyOf(hostname));
}
