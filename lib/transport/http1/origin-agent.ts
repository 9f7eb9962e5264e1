import { Agent, type ClientRequest } from 'node:http';
import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import type { Target } from '../../model/url';
import type { Attempt } from '../attempt';
import { dial, type Resumption } from '../connect/dial';
import type { Route } from '../connect/route';
import { sharedReads } from '../node-internals/shared-reads';
import { forwarder } from '../proxy/http-proxy';
import { Connection } from './http1-connection';
import { PassthroughSocket } from './passthrough-socket';
import { batchWrites } from './write-batch';

export interface PoolSizes {
  maxSockets: number;
  maxFreeSockets: number;
}

/** What the agent needs to know of a request, beside the options of `http.request`. */
export interface Ticket {
  attempt: Attempt;
  target: Target;
}

/** The connections of one route. Node's own agent works out a route's name afresh several times a request. */
export class OriginAgent extends Agent {
  readonly #route: Route;
  readonly #onEmpty: () => void;
  readonly #forward: ReturnType<typeof forwarder> | undefined;
  readonly #open = new Set<Connection>();
  /** The most recently used last. */
  readonly #idle: Connection[] = [];
  readonly #waiting = new Map<ClientRequest, Attempt>();
  #dialling = 0;
  readonly #resumption: Resumption = { session: undefined };

  constructor(route: Route, sizes: PoolSizes, onEmpty: () => void) {
    super({ keepAlive: true });
    Object.assign(this, sizes, route.tls && { protocol: 'https:', defaultPort: 443 });
    this.#route = route;
    this.#onEmpty = onEmpty;
    this.#forward = route.proxy?.forwards ? forwarder(route.proxy, route) : undefined;
  }

  addRequest(request: ClientRequest, { ticket }: { ticket: Ticket }): void {
    const { attempt } = ticket;
    attempt.pooled = true;
    this.#forward?.(request, ticket.target);
    for (let connection = this.#idle.pop(); connection; connection = this.#idle.pop()) {
      connection.idleEntry.leave();
      if (connection.reusable) return this.#reuse(connection, request, attempt);
      connection.close();
    }
    this.#waiting.set(request, attempt);
    attempt.listen(() => this.#waiting.delete(request));
    this.#dialForWaiting();
  }

  /** Interceptors such as nock and msw take over the request, and call this for one that they let through. */
  override createConnection(): Duplex {
    return new PassthroughSocket(this.#route);
  }

  /** Takes in a connection that was opened elsewhere. */
  donate(socket: Socket): void {
    const connection = this.#adopt(socket);
    connection.rest();
    this.#idle.push(connection);
  }

  closeIdle(): void {
    for (const connection of this.#idle.splice(0)) connection.close();
  }

  override destroy(): void {
    for (const connection of this.#open) connection.close();
  }

  /** Lets the adapter forget an agent that has nothing to keep. */
  retireIfEmpty(): void {
    if (this.#open.size + this.#dialling + this.#waiting.size === 0) this.#onEmpty();
  }

  #reuse(connection: Connection, request: ClientRequest, attempt: Attempt): void {
    if (this.#open.size - this.#idle.length > 1) batchWrites(connection.socket);
    connection.lend(request, attempt, true);
  }

  #nextWaiting(): [ClientRequest, Attempt] | undefined {
    if (this.#waiting.size === 0) return undefined;
    const [next] = this.#waiting;
    this.#waiting.delete(next![0]);
    return next;
  }

  #dialForWaiting(): void {
    const next = this.#open.size + this.#dialling < this.maxSockets ? this.#nextWaiting() : undefined;
    if (!next) return this.retireIfEmpty();
    const [request, attempt] = next;
    this.#dialling++;
    let opened: Socket;
    dial(this.#route, attempt, { resumption: this.#resumption, onread: sharedReads(() => opened) }).then(
      (socket) => {
        opened = socket;
        this.#dialling--;
        this.#adopt(socket).lend(request, attempt, false);
      },
      (error: unknown) => {
        this.#dialling--;
        attempt.abort(error);
        // Ends the request for whoever traces it.
        (request.onSocket as (socket: Socket | undefined, error: unknown) => void)(undefined, error);
        this.#dialForWaiting();
      },
    );
  }

  #adopt(socket: Socket): Connection {
    const connection = new Connection(socket, this.#forward !== undefined);
    this.#open.add(connection);
    socket.on('free', () => this.#release(connection));
    socket.once('close', () => this.#forget(connection));
    return connection;
  }

  #release(connection: Connection): void {
    if (!connection.reusable || this.#route.keepAlive === false) return connection.close();
    const next = this.#nextWaiting();
    if (next) return this.#reuse(connection, ...next);
    if (this.#idle.length >= this.maxFreeSockets) return connection.close();
    connection.rest();
    this.#idle.push(connection);
    connection.idleEntry.take(this.maxFreeSockets);
  }

  #forget(connection: Connection): void {
    this.#open.delete(connection);
    connection.idleEntry.leave();
    const at = this.#idle.indexOf(connection);
    if (at >= 0) this.#idle.splice(at, 1);
    this.#dialForWaiting();
  }
}
