import { isIP, type Socket } from 'node:net';
import { InvalidRequestError, messageOf } from '../../model/errors';
import { untilAborted } from '../../runtime/cancellation';
import { now } from '../../runtime/host';
import { lazy } from '../../runtime/lazy';
import type { Attempt } from '../attempt';
import { openTcp } from '../connect/open-socket';
import type { ProxyRoute, Route } from '../connect/route';
import { forgiving } from '../connect/socket-options';

// The library never clears its own timer, which holds on to the socket until it fires.
const LONGEST_HANDSHAKE = 600_000;
// RFC 1928 §5, RFC 1929 §2. On a longer field the library throws from an event handler.
const LONGEST_FIELD = 255;

/** The name or address to ask the proxy for: socks5h leaves DNS to the proxy. */
export async function socksHostOf(proxy: ProxyRoute, route: Route, attempt: Attempt): Promise<string> {
  if ([proxy.user, proxy.password, route.hostname].some((field) => Buffer.byteLength(field) > LONGEST_FIELD)) {
    throw new InvalidRequestError(`SOCKS5 takes a user, a password and a host of ${LONGEST_FIELD} bytes at most`);
  }
  if (proxy.protocol === 'socks5h:' || isIP(route.hostname)) return route.hostname;
  const started = now();
  const address = await untilAborted(addressOf(route), attempt);
  attempt.timings!.dns = now() - started;
  return address;
}

/** The handshake runs on a socket of ours: one that the library opens cannot be closed until it is done. */
export async function openSocks(proxy: ProxyRoute, host: string, route: Route, attempt: Attempt): Promise<Socket> {
  const socket = await openTcp(proxy.hostname, proxy.port, route, attempt);
  const handshake = lazy.socks().SocksClient.createConnection({
    command: 'connect',
    proxy: { type: 5, host: proxy.hostname, port: proxy.port, userId: proxy.user, password: proxy.password },
    destination: { host, port: route.port },
    existing_socket: socket,
    timeout: Math.min(2 * attempt.timeouts.connect || Infinity, LONGEST_HANDSHAKE),
  });
  try {
    await untilAborted(handshake, attempt);
    return socket;
  } catch (error) {
    socket.destroy();
    // eslint-disable-next-line preserve-caught-error -- it carries the proxy's password
    throw new Error(messageOf(error));
  }
}

function addressOf({ hostname, lookup }: Route): Promise<string> {
  return new Promise((resolve, reject) => {
    forgiving(lookup ?? lazy.dns().lookup)(hostname, { all: true }, (error, all) => {
      if (error || typeof all === 'string') return reject(error);
      // The proxy can be told one address only, and may have no IPv6.
      resolve((all.find(({ family }) => family === 4) ?? all[0]!).address);
    });
  });
}
