// `NO_PROXY` has no standard. This reads the forms of curl, Go, Java, macOS and Windows.
import { BlockList, isIP } from 'node:net';
import { domainToASCII } from 'node:url';
import { withoutBrackets, type Target } from '../../model/url';
import { BoundedCache } from '../../runtime/bounded-cache';
import { hostProcess } from '../../runtime/host';

type HostMatcher = (hostname: string) => boolean;
type Matcher = (hostname: string, port: number) => boolean;

// DNS has no longer one, and converting a name to ASCII takes quadratic time.
const LONGEST_NAME = 256;
const ENTRY = /[^\s,;|，"'“”‘’\\]+/g;
// The brackets of a JSON list, and Windows' word for what is so anyway: loopback is not exempt.
const NO_MEANING = /^(?:\[|\]|\[\]|<-loopback>)$/;

const compiled = new BoundedCache<string, Matcher[]>(16);

/** Whether the list covers the target. `source` names the option or variable in a warning. */
export function isExempt(list: string | readonly string[] | undefined, target: Target, source: string): boolean {
  if (!list) return false;
  const text = String(list);
  const matchers = compiled.get(text) ?? compiled.set(text, compileList(text, source));
  const name = target.hostname.replace(/\.$/, '');
  return matchers.some((matches) => matches(name, target.port));
}

/** Other programs read the same variable, so an entry that means nothing here is a warning and not an error. */
function compileList(text: string, source: string): Matcher[] {
  const withoutComments = text.toLowerCase().replace(/(?:^|\s)#.*/g, '');
  // YAML's "[a.test, ::1]". An IPv6 address means the same without its brackets.
  const entries = withoutComments.replace(/^\[([^[\]]*)\]$/, '$1').match(ENTRY) ?? [];
  const meant = entries.filter((entry) => !NO_MEANING.test(entry));
  const matchers = meant.map(compile);
  const unusable = meant.filter((_, at) => !matchers[at]).map((entry) => entry.replace(/^.*@/, '').slice(0, 60));
  if (unusable.length > 0) {
    hostProcess.emitWarning(
      `${source} has entries that are no host name, address or range, and exempt nothing: ${unusable.slice(0, 5).join(', ')}`,
      { code: 'GREQUESTS_NO_PROXY' },
    );
  }
  return matchers.filter((matcher) => matcher !== undefined);
}

function compile(entry: string): Matcher | undefined {
  if (entry.length > LONGEST_NAME) return undefined;
  const authority = /^https?:\/\/([^/]+)\/?$/.exec(entry)?.[1] ?? entry;
  const withPort = isIP(authority.split('/')[0]!) ? null : /^(.+):(\d+|\*)\/?$/.exec(authority);
  const matchesHost = hostMatcher(withPort?.[1] ?? authority);
  if (!matchesHost || !withPort || withPort[2] === '*') return matchesHost;
  return (hostname, port) => Number(withPort[2]) === port && matchesHost(hostname);
}

function hostMatcher(pattern: string): HostMatcher | undefined {
  if (pattern === '*') return () => true;
  // Windows' word for names with no dot.
  if (pattern === '<local>') return (hostname) => !/[.:]/.test(hostname);
  const [host = '', prefix] = pattern.split('/');
  // macOS leaves a range's zeros out: "169.254/16".
  const isShort = prefix && /^\d+(?:\.\d+){0,2}$/.test(host);
  const address = isShort ? `${host}.0.0.0`.split('.', 4).join('.') : withoutBrackets(host);
  if (isIP(address)) return addressMatcher(address, prefix);
  // What follows a name's slash is a path, and the whole host is exempt.
  if (prefix && !/[a-z]/.test(host)) return undefined;
  // "10.*" is for addresses, and not for a name such as 10.example.com.
  if (/^\d[\d.]*\*[\d.*]*$/.test(host)) return (hostname) => isIP(hostname) === 4 && matchesWildcards(host, hostname);
  return nameMatcher(host);
}

function nameMatcher(pattern: string): HostMatcher | undefined {
  const domain = domainToASCII(pattern.replace(/^\*?\./, '').replace(/\.$/, ''));
  if (!/^[\w.*-]+$/.test(domain) || isIP(domain)) return undefined;
  const covers: HostMatcher = domain.includes('*')
    ? (hostname) => matchesWildcards(domain, hostname) || matchesWildcards(`*.${domain}`, hostname)
    : (hostname) => hostname === domain || hostname.endsWith(`.${domain}`);
  return (hostname) => covers(hostname) && !isIP(hostname);
}

/** Each `*` stands for any text. A regular expression could backtrack for long. */
function matchesWildcards(pattern: string, text: string): boolean {
  const [first = '', ...middle] = pattern.split('*');
  const last = middle.pop()!;
  if (!text.startsWith(first)) return false;
  let at = first.length;
  for (const piece of middle) {
    const found = text.indexOf(piece, at);
    if (found < 0) return false;
    at = found + piece.length;
  }
  return text.slice(at).endsWith(last);
}

function addressMatcher(address: string, prefix: string | undefined): HostMatcher | undefined {
  const [family, bits] = isIP(address) === 4 ? (['ipv4', 32] as const) : (['ipv6', 128] as const);
  const length = prefix === undefined ? bits : prefixLength(prefix);
  if (length === undefined || length > bits) return undefined;
  const range = new BlockList();
  range.addSubnet(address, length, family);
  return (hostname) => isIP(hostname) === isIP(address) && range.check(hostname, family);
}

/** "16", or the netmask "255.255.0.0". */
function prefixLength(prefix: string): number | undefined {
  if (/^\d+$/.test(prefix)) return Number(prefix);
  if (isIP(prefix) !== 4) return undefined;
  const bits = prefix.split('.').map((octet) => Number(octet).toString(2).padStart(8, '0'));
  return /^(1*)0*$/.exec(bits.join(''))?.[1]!.length;
}
