import { domainToASCII } from 'node:url';
import { InvalidRequestError } from '../../model/errors';
import { withoutBrackets, type Target } from '../../model/url';
import type { Proxies } from '../../request/options/option-types';
import { env } from '../../runtime/host';
import { envSetting, unquote } from '../../runtime/env-setting';
import { isExempt } from './no-proxy';
import { parseProxy, readProxyUrl } from './proxy-url';

type Choice = Proxies['all'];

/** The first layer that answers for the target decides; the environment is the last. */
export function chooseProxy(target: Target, layers: readonly (Proxies | false)[], trustEnv: boolean): URL | undefined {
  const scheme = target.secure ? 'https' : 'http';
  for (const layer of layers) {
    if (!layer || isExempt(layer.noProxy, target, 'proxies.noProxy')) return undefined;
    const choices = [forHost(layer, scheme, target), forHost(layer, 'all', target), layer[scheme], layer.all];
    const choice = choices.find((each) => each !== undefined);
    if (choice !== undefined) return choice ? parseProxy(unquote(String(choice)), scheme, 'proxies') : undefined;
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
  const scheme = target.secure ? 'https' : 'http';
  const own = variableFor(scheme);
  const proxy = own || variableFor('all');
  if (!proxy || isExempt(envSetting('no_proxy') || envSetting('NO_PROXY'), target, 'NO_PROXY')) return undefined;
  return parseProxy(proxy, scheme, own ? `${scheme.toUpperCase()}_PROXY` : 'ALL_PROXY');
}

function variableFor(scheme: 'http' | 'https' | 'all'): string | undefined {
  if (scheme === 'https') return envSetting('https_proxy') ?? envSetting('HTTPS_PROXY');
  if (scheme === 'all') return envSetting('all_proxy') ?? envSetting('ALL_PROXY');
  return envSetting('http_proxy') ?? outsideCgi(envSetting('HTTP_PROXY'));
}

// Under CGI, a client's "Proxy" header arrives as HTTP_PROXY (CVE-2016-5385).
function outsideCgi(value: string | undefined): string | undefined {
  return value && env('REQUEST_METHOD') ? undefined : value;
}

/** Every proxy that is set, for any URL; `undefined` stands for one that is no URL. */
export function configuredProxies(layers: readonly (Proxies | false)[], trustEnv: boolean): (URL | undefined)[] {
  const given = layers.flatMap((layer) => Object.values({ ...layer, noProxy: undefined }) as Choice[]);
  const variables = trustEnv ? [variableFor('http'), variableFor('https'), variableFor('all')] : [];
  return [...given, ...variables].filter(Boolean).map((each) => readProxyUrl(unquote(String(each))));
}
