// The two steps of every connection, each under its own timeout.
import { connect, type Socket } from 'node:net';
import type { ConnectionOptions, TLSSocket } from 'node:tls';
import { now } from '../../runtime/clock';
import { lazy } from '../../runtime/lazy';
import { networkError } from '../network-errors';
import type { Route, TlsRoute } from './route';
import { sharedReads } from '../node-internals/shared-reads';
import { tcpOptions, tlsOptions } from './socket-options';
import type { Watch } from '../attempt';

export async function openTcp(host: string, port: number, route: Route, watch: Watch, shared = false): Promise<Socket> {
  const address = route.socketPath ? { path: route.socketPath } : { ...tcpOptions(route), host, port };
  const socket: Socket = connect({ ...address, onread: shared ? sharedReads(() => socket) : undefined });
  timeLookup(socket, watch);
  return ready(socket, 'connect', watch);
}

export function timeLookup(socket: Socket, watch: Watch): void {
  const started = now();
  socket.once('lookup', () => (watch.timings!.dns += now() - started));
}

export async function startTls(
  socket: Socket,
  tls: TlsRoute,
  watch: Watch,
  more?: ConnectionOptions,
): Promise<TLSSocket> {
  watch.enter('tlsHandshake');
  const started = now();
  try {
    // With no server name, `host` is what the certificate is checked against.
    const secured = lazy.tls().connect({ ...tlsOptions(tls), ...more, socket, host: tls.name });
    return await ready(secured, 'secureConnect', watch);
  } catch (cause) {
    socket.destroy();
    throw networkError(cause, true);
  } finally {
    watch.timings!.tls += now() - started;
  }
}

function ready<T extends Socket>(socket: T, event: string, watch: Watch): Promise<T> {
  return new Promise((resolve, reject) => {
    const fail = (error: unknown): void => {
      stopListening();
      socket.destroy();
      reject(error);
    };
    const stopListening = watch.listen(() => fail(watch.reason));
    socket.on('error', fail).once(event, () => {
      stopListening();
      // Whoever uses it next listens for errors; until then they must not be uncaught.
      resolve(socket.off('error', fail).on('error', ignore));
    });
    if (watch.aborted) fail(watch.reason);
  });
}

function ignore(): void {}
