// The ways a call can reach a server, for tests whose rule must hold on all of them.
import { ca } from './certificates';
import { serveProxy } from './proxy';
import { serve } from './servers';

function route(name, protocol, proxied, engine) {
  /** The options that make a call go this way, and the proxy that they name. */
  async function connect() {
    const proxy = proxied ? await serveProxy() : undefined;
    const options = {
      ...(protocol !== 'http' && { tls: { ca } }),
      ...(protocol === 'h2' && { http2: true }),
      ...(engine && { engine }),
      ...(proxy && { proxies: { all: proxy.url } }),
    };
    return { proxy, options };
  }
  return {
    name,
    protocol,
    proxied,
    engine,
    connect,
    /** Starts a server as `serve` does. */
    serve: (handler, options = {}) => serve(handler, { ...options, protocol }),
    options: async () => (await connect()).options,
  };
}

export const direct = route('direct', 'http', false);
export const forwarded = route('through a proxy', 'http', true);
export const tunnelled = route('through a tunnel', 'https', true);
export const overHttp2 = route('over HTTP/2', 'h2', false);
export const ROUTES = [direct, forwarded, tunnelled, overHttp2];

export const onSocket = route('on the socket engine', 'http', false, 'socket');
export const forwardedOnSocket = route('through a proxy on the socket engine', 'http', true, 'socket');
/** The transport's table: each of its three exchanges, directly and through a proxy. */
export const TRANSPORTS = [
  ...ROUTES,
  route('over HTTP/2 through a tunnel', 'h2', true),
  onSocket,
  forwardedOnSocket,
  route('through a tunnel on the socket engine', 'https', true, 'socket'),
];
