// The two steps of every connection, each under its own timeout.
import { connect, type OnReadOpts, type Socket } from 'node:net';
import type { ConnectionOptions, TLSSocket } from 'node:tls';
import { now } from '../../runtime/host';
import { lazy } from '../../runtime/lazy';
import type { Attempt } from '../attempt';
import { networkError } from '../network-errors';
import type { Route, TlsRoute } from './route';
import { tcpOptions, tlsOptions } from './socket-options';

export async function openTcp(
  host: string,
  port: number,
  route: Route,
  attempt: Attempt,
  onread?: OnReadOpts,
): Promise<Socket> {
  const address = route.socketPath ? { path: route.socketPath } : { ...tcpOptions(route), host, port };
  const socket = connect({ ...address, onread });
  timeLookup(socket, attempt);
  return ready(socket, 'connect', attempt);
}

export function timeLookup(socket: Socket, attempt: Attempt): void {
  const started = now();
  socket.once('lookup', () => (attempt.timings!.dns += now() - started));
}

export async function startTls(
  socket: Socket,
  tls: TlsRoute,
  attempt: Attempt,
  more?: ConnectionOptions,
): Promise<TLSSocket> {
  attempt.enter('tlsHandshake');
  const started = now();
  try {
    // With no server name, `host` is what the certificate is checked against.
    const secured = lazy.tls().connect({ ...tlsOptions(tls), ...more, socket, host: tls.name });
    return await ready(secured, 'secureConnect', attempt);
  } catch (cause) {
    socket.destroy();
    throw networkError(cause, true);
  } finally {
    attempt.timings!.tls += now() - started;
  }
}

function ready<T extends Socket>(socket: T, event: string, attempt: Attempt): Promise<T> {
  return new Promise((resolve, reject) => {
    const fail = (error: unknown): void => {
      stopListening();
      socket.destroy();
      reject(error);
    };
    const stopListening = attempt.listen(() => fail(attempt.reason));
    socket.on('error', fail).once(event, () => {
      stopListening();
      // Whoever uses it next listens for errors; until then they must not be uncaught.
      resolve(socket.off('error', fail).on('error', ignore));
    });
    if (attempt.aborted) fail(attempt.reason);
  });
}

function ignore(): void {}
