import type { Socket } from 'node:net';
import type { TLSSocket } from 'node:tls';
import { BoundedCache } from '../../runtime/bounded-cache';
import { untilAborted } from '../../runtime/cancellation';
import type { Attempt } from '../attempt';
import { dial } from '../connect/dial';
import type { Route } from '../connect/route';
import { Http2Connection } from './http2-connection';

/** One HTTP/2 connection per route, found by ALPN. */
export class Http2Pool {
  readonly #current = new Map<string, Http2Connection>();
  /** Those that are draining after a GOAWAY too. */
  readonly #all = new Set<Http2Connection>();
  readonly #dialling = new Map<string, Promise<unknown>>();
  readonly #declined = new BoundedCache<string, true>(1000);

  /** `undefined` if the server speaks only HTTP/1.1; `donate` is then given the socket that found that out. */
  async linkTo(
    origin: string,
    route: Route,
    attempt: Attempt,
    donate: (socket: Socket) => void,
  ): Promise<Http2Connection | undefined> {
    const { key } = route;
    // Calls that start together share the first one's handshake. If that one fails, the next has its own try.
    if (this.#dialling.has(key)) attempt.enter('connect');
    while (this.#dialling.has(key)) await untilAborted(this.#dialling.get(key)!, attempt);
    attempt.rest();
    if (this.#declined.get(key)) return undefined;
    const known = this.#current.get(key);
    if (known?.usable) return known;

    const opening = this.#open(origin, route, attempt, donate).finally(() => this.#dialling.delete(key));
    if (route.keepAlive !== false) this.#dialling.set(key, Promise.allSettled([opening]));
    return opening;
  }

  /** Sends the route's calls over HTTP/1.1 from now on. */
  decline({ key }: Route): void {
    this.#declined.set(key, true);
  }

  /** A stream outlives its call by a moment, so a connection that is not idle yet closes when it is. */
  closeIdle(): void {
    for (const link of this.#all) link.retire();
  }

  close(): void {
    for (const link of this.#all) link.close();
  }

  async #open(
    origin: string,
    route: Route,
    attempt: Attempt,
    donate: (socket: Socket) => void,
  ): Promise<Http2Connection | undefined> {
    const { key } = route;
    const socket = (await dial(route, attempt, { ALPNProtocols: ['h2', 'http/1.1'] })) as TLSSocket;
    if (socket.alpnProtocol !== 'h2') {
      this.decline(route);
      return void donate(socket);
    }
    const link = new Http2Connection(origin, socket, () => {
      this.#all.delete(link);
      if (this.#current.get(key) === link) this.#current.delete(key);
    });
    this.#all.add(link);
    if (route.keepAlive !== false) this.#current.set(key, link);
    link.moveOn();
    return link;
  }
}
