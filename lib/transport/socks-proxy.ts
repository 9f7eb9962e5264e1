import { isIP, type Socket } from 'node:net';
import { untilAborted } from '../abort';
import { messageOf } from '../errors';
import { lazy } from '../lazy';
import { networkError } from './network-errors';
import { openTcp } from './open-socket';
import type { ProxyRoute, Route } from './route';
import { forgiving } from './socket-options';
import type { Watch } from './watch';

// The library's own limit, which the connect timeout stands in for.
const NEVER = 2 ** 31 - 1;

/** The handshake runs on a socket of ours: one that the library opens cannot be closed until it is done. */
export async function openSocks(proxy: ProxyRoute, route: Route, watch: Watch): Promise<Socket> {
  const host = proxy.protocol === 'socks5h:' ? route.hostname : await untilAborted(addressOf(route), watch);
  const socket = await openTcp(proxy.hostname, proxy.port, route, watch);
  const handshake = lazy.socks().SocksClient.createConnection({
    command: 'connect',
    proxy: { type: 5, host: proxy.hostname, port: proxy.port, userId: proxy.user, password: proxy.password },
    destination: { host, port: route.port },
    existing_socket: socket,
    timeout: NEVER,
  });
  try {
    await untilAborted(handshake, watch);
    return socket;
  } catch (error) {
    socket.destroy();
    // eslint-disable-next-line preserve-caught-error -- it carries the proxy's password
    throw new Error(messageOf(error));
  }
}

function addressOf({ hostname, lookup }: Route): Promise<string> {
  if (isIP(hostname)) return Promise.resolve(hostname);
  return new Promise((resolve, reject) => {
    forgiving(lookup ?? lazy.dns().lookup)(hostname, { all: true }, (error, all) => {
      if (error || typeof all === 'string') return reject(networkError(error));
      // The proxy can be told one address only, and may have no IPv6.
      resolve((all.find(({ family }) => family === 4) ?? all[0]!).address);
    });
  });
}
