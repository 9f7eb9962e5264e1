// Every origin by every way there, for the calls that must give the same result on all of them.
import { ca } from '../support/certificates';
import { useMicrosocks, useSquid, useTinyproxy } from './servers/proxies';

/** `url()` and `options()` wait for a test to run, when the servers have their ports. */
export function nginxOrigins(nginx) {
  return [
    { name: 'nginx', url: () => nginx.url },
    { name: 'nginx over TLS', url: () => nginx.secureUrl, options: { tls: { ca } } },
    { name: 'nginx over HTTP/2', url: () => nginx.secureUrl, options: { tls: { ca }, http2: true } },
  ];
}

/** An HTTP/1.1 origin is reached by both engines. */
export function onBothEngines(origins) {
  return origins.flatMap((origin) => {
    const onSocket = {
      ...origin,
      name: `${origin.name}, socket engine`,
      options: { ...origin.options, engine: 'socket' },
    };
    return origin.options?.http2 ? [origin] : [origin, onSocket];
  });
}

/** Starts the proxies. `address` is the one that the origin sees the call come from. */
export function usePaths(origins) {
  const squid = useSquid();
  const ways = [
    { name: 'directly', proxy: { address: '127.0.0.1' } },
    { name: 'through tinyproxy', proxy: useTinyproxy() },
    { name: 'through Squid', proxy: squid },
    { name: 'through Squid over TLS', proxy: squid, secure: true },
    { name: 'through microsocks', proxy: useMicrosocks() },
    { name: 'through microsocks with a password', proxy: useMicrosocks({ withPassword: true }) },
  ];
  return onBothEngines(origins).flatMap((origin) =>
    ways.map(({ name, proxy, secure }) => ({
      name: `${origin.name}, ${name}`,
      address: () => proxy.address,
      httpVersion: origin.options?.http2 ? '2.0' : '1.1',
      options: () => ({
        baseUrl: origin.url(),
        ...origin.options,
        ...(proxy.url && { proxies: { all: secure ? proxy.secureUrl : proxy.url } }),
        ...(secure && { tls: { ca } }),
      }),
    })),
  );
}
