import { count, flag, positiveCount, shape } from '../model/rules';
import { isReplayable } from '../request/body/body-source';
import { IDEMPOTENT_METHODS } from '../request/methods';
import { mergeByKey } from '../request/options/merge';
import { TLS_RULE, type TlsOptions } from '../request/options/tls-options';
import type { PreparedRequest } from '../request/prepared-request';
import type { Adapter, AdapterResponse, AdapterSettings, Hop } from './adapter';
import { Attempt } from './attempt';
import { IDLE_LIMIT } from './connect/idle-list';
import { routeOf, type Route } from './connect/route';
import { foreignOptions } from './http1/foreign-agent';
import { Http1Exchange } from './http1/http1-exchange';
import { OriginAgent, type PoolSizes } from './http1/origin-agent';
import type { Http2Connection } from './http2/http2-connection';
import { Http2Exchange } from './http2/http2-exchange';
import { Http2Pool } from './http2/http2-pool';
import { networkError } from './network-errors';

export interface HttpAdapterOptions {
  /** The most HTTP/1.1 connections to one origin; further calls wait their turn. @default Infinity */
  maxSockets?: number | undefined;
  /** The most idle connections kept for one origin. @default 128 */
  maxFreeSockets?: number | undefined;
  /** Lies under a session's and a call's `tls`, key by key. */
  tls?: TlsOptions | undefined;
  /** Applies unless the session or the call says otherwise. @default false */
  insecureSkipVerify?: boolean | undefined;
}

const checkOptions = shape(
  { maxSockets: positiveCount, maxFreeSockets: count, tls: TLS_RULE, insecureSkipVerify: flag },
  {
    poolmaxsize: 'maxSockets',
    poolsize: 'maxSockets',
    minversion: 'tls.minVersion',
    maxversion: 'tls.maxVersion',
    ca: 'tls.ca',
  },
);

// A server that refuses every stream must not keep us here for ever.
const MOST_REFUSALS = 10;

/** The default adapter: HTTP/1.1 and HTTP/2 over pooled connections. Mount your own to change its pool or its TLS. */
export class HttpAdapter implements Adapter {
  readonly #sizes: PoolSizes;
  readonly #tls: TlsOptions | undefined;
  readonly #insecure: boolean | undefined;
  readonly #agents = new Map<string, OriginAgent>();
  #http2: Http2Pool | undefined;

  constructor(options: HttpAdapterOptions = {}) {
    checkOptions(options, '');
    const { maxSockets = Infinity, maxFreeSockets = IDLE_LIMIT } = options;
    this.#sizes = { maxSockets, maxFreeSockets };
    this.#tls = options.tls && { ...options.tls };
    this.#insecure = options.insecureSkipVerify;
  }

  async send(request: PreparedRequest, settings: AdapterSettings): Promise<AdapterResponse> {
    const hop = this.withOwnTls(settings);
    const route = routeOf(request, hop);
    for (let refusals = 0; ;) {
      const attempt = new Attempt(hop);
      let exchange: Http1Exchange | Http2Exchange | undefined;
      let link: Http2Connection | undefined;
      try {
        attempt.throwIfAborted();
        if (hop.http2 && route.tls) {
          while ((link = await this.#linkTo(request, route, attempt))?.full) await link!.vacancy(attempt);
        }
        attempt.throwIfAborted();
        exchange = link
          ? new Http2Exchange(request, route, link, attempt)
          : this.#startHttp1(request, route, hop, attempt);
        return await exchange.answer;
      } catch (cause) {
        attempt.abort(networkError(cause));
        if (!exchange) link?.moveOn();
        if (exchange instanceof Http2Exchange && exchange.needsHttp1) this.#http2!.decline(route);
        // A GOAWAY after some work is progress, however often it comes.
        const again =
          exchange instanceof Http2Exchange && exchange.refused
            ? exchange.turnedAway || ++refusals <= MOST_REFUSALS
            : exchange?.stale && IDEMPOTENT_METHODS.includes(request.method);
        if (!again || !isReplayable(request.body)) throw attempt.reason;
        // The rest have been idle for longer still.
        this.#agents.get(route.key)?.closeIdle();
      }
    }
  }

  closeIdleConnections(): void {
    for (const agent of this.#agents.values()) agent.closeIdle();
    this.#http2?.closeIdle();
  }

  /** Closes every connection, in use or not. */
  close(): void {
    for (const agent of this.#agents.values()) agent.destroy();
    this.#http2?.close();
  }

  /** The settings that it really connects with. @internal */
  withOwnTls(hop: Hop): Hop {
    if (!this.#tls && this.#insecure === undefined) return hop;
    return {
      ...hop,
      tls: mergeByKey(this.#tls, hop.tls),
      insecureSkipVerify: hop.insecureSkipVerify ?? this.#insecure,
    };
  }

  #linkTo(request: PreparedRequest, route: Route, attempt: Attempt): Promise<Http2Connection | undefined> {
    this.#http2 ??= new Http2Pool();
    return this.#http2.linkTo(request.target.origin, route, attempt, (socket) => this.#agentFor(route).donate(socket));
  }

  #startHttp1(request: PreparedRequest, route: Route, hop: Hop, attempt: Attempt): Http1Exchange {
    const foreign = route.tls ? hop.agent?.https : hop.agent?.http;
    if (foreign) return new Http1Exchange(request, route, foreign, attempt, foreignOptions(route));
    const agent = this.#agentFor(route);
    const exchange = new Http1Exchange(request, route, agent, attempt);
    if (!attempt.pooled) agent.retireIfEmpty();
    return exchange;
  }

  #agentFor(route: Route): OriginAgent {
    const { key } = route;
    let agent = this.#agents.get(key);
    if (!agent) this.#agents.set(key, (agent = new OriginAgent(route, this.#sizes, () => this.#agents.delete(key))));
    return agent;
  }
}
