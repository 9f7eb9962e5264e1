import { domainToASCII } from 'node:url';
import { InvalidRequestError } from '../../model/errors';
import { tryUrl } from '../../model/try-url';
import { withoutBrackets, type Target } from '../../model/url';
import type { Proxies } from '../../request/options/option-types';
import { env } from '../../runtime/host';
import { isExempt } from './no-proxy';

type Choice = Proxies['all'];

/** The first layer that answers for the target decides; the environment is the last. */
export function chooseProxy(target: Target, layers: readonly (Proxies | false)[], trustEnv: boolean): URL | undefined {
  const scheme = target.secure ? 'https' : 'http';
  for (const layer of layers) {
    if (!layer || isExempt(layer.noProxy, target)) return undefined;
    const choices = [forHost(layer, scheme, target), forHost(layer, 'all', target), layer[scheme], layer.all];
    const choice = choices.find((each) => each !== undefined);
    if (choice !== undefined) return choice ? parseProxy(String(choice), 'proxies') : undefined;
  }
  return trustEnv ? fromEnvironment(target) : undefined;
}

function forHost(layer: Proxies, scheme: string, { hostname, port }: Target): Choice {
  let anyPort: Choice;
  for (const [key, choice] of Object.entries(layer) as [string, Choice][]) {
    const named = choice !== undefined && key.includes('://') ? parseKey(key) : undefined;
    if (named?.scheme !== scheme || named.hostname !== hostname) continue;
    if (named.port === port) return choice;
    if (named.port === undefined) anyPort = choice;
  }
  return anyPort;
}

function parseKey(key: string): { scheme: string; hostname: string; port: number | undefined } {
  const [, scheme = '', host = '', port] = /^(\w+):\/\/(\[.*\]|[^:/?#@*]+)(?::(\d+))?\/?$/.exec(key) ?? [];
  const hostname = withoutBrackets(domainToASCII(host));
  if (hostname) return { scheme: scheme.toLowerCase(), hostname, port: port ? Number(port) : undefined };
  throw new InvalidRequestError(
    "a key of proxies names one host, with no path or wildcard: 'https://example.com:8443'",
  );
}

function fromEnvironment(target: Target): URL | undefined {
  const own = target.secure
    ? (env('https_proxy') ?? env('HTTPS_PROXY'))
    : (env('http_proxy') ?? outsideCgi(env('HTTP_PROXY')));
  const proxy = own || (env('all_proxy') ?? env('ALL_PROXY'));
  if (!proxy?.trim() || isExempt(env('no_proxy') || env('NO_PROXY'), target)) return undefined;
  return parseProxy(proxy, own ? `${target.secure ? 'HTTPS' : 'HTTP'}_PROXY` : 'ALL_PROXY');
}

// Under CGI, a client's "Proxy" header arrives as HTTP_PROXY (CVE-2016-5385).
function outsideCgi(value: string | undefined): string | undefined {
  return value && env('REQUEST_METHOD') ? undefined : value;
}

function parseProxy(text: string, source: string): URL {
  // As in curl, a proxy with no scheme is an http one.
  const href = text.includes('://') ? text.trim() : `http://${text.trim()}`;
  const proxy = tryUrl(href);
  // An "@" past the host means that a password's "/", "?" or "#" ended the host early.
  const isWhole = proxy?.hostname && !`${proxy.pathname}${proxy.search}${proxy.hash}`.includes('@');
  if (isWhole && /^(?:https?|socks5h?):$/.test(proxy.protocol)) return proxy;
  throw new InvalidRequestError(
    `${source} must hold an http, https, socks5 or socks5h URL, with any password in it percent-encoded`,
  );
}
