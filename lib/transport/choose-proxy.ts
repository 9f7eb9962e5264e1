import { InvalidRequestError } from '../errors';
import type { Proxies } from '../request/option-types';
import type { Target } from '../url';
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

function forHost(layer: Proxies, scheme: string, { hostname, host, port }: Target): Choice {
  const name = hostname.includes(':') ? `[${hostname}]` : hostname;
  const keys = Object.keys(layer) as 'all'[];
  for (const wanted of [`${name}:${port}`, host, name]) {
    const key = keys.find((each) => each.toLowerCase().replace(/\/$/, '') === `${scheme}://${wanted}`);
    if (key && layer[key] !== undefined) return layer[key];
  }
  return undefined;
}

function fromEnvironment(target: Target): URL | undefined {
  const { env } = process;
  const own = target.secure ? (env.https_proxy ?? env.HTTPS_PROXY) : (env.http_proxy ?? outsideCgi(env.HTTP_PROXY));
  const proxy = own || (env.all_proxy ?? env.ALL_PROXY);
  if (!proxy?.trim() || isExempt(env.no_proxy || env.NO_PROXY, target)) return undefined;
  return parseProxy(proxy, own ? `${target.secure ? 'HTTPS' : 'HTTP'}_PROXY` : 'ALL_PROXY');
}

// Under CGI, a client's "Proxy" header arrives as HTTP_PROXY (CVE-2016-5385).
function outsideCgi(value: string | undefined): string | undefined {
  return value && process.env.REQUEST_METHOD ? undefined : value;
}

function parseProxy(text: string, source: string): URL {
  // As in curl, a proxy with no scheme is an http one.
  const href = text.includes('://') ? text.trim() : `http://${text.trim()}`;
  const proxy = URL.canParse(href) ? new URL(href) : undefined;
  // An "@" past the host means that a password's "/", "?" or "#" ended the host early.
  const isWhole = proxy?.hostname && !`${proxy.pathname}${proxy.search}${proxy.hash}`.includes('@');
  if (isWhole && /^(?:https?|socks5h?):$/.test(proxy.protocol)) return proxy;
  throw new InvalidRequestError(
    `${source} must hold an http, https, socks5 or socks5h URL, with any password in it percent-encoded`,
  );
}
