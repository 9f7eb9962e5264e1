// One request and its response, over node:http.
import http, { type Agent, type ClientRequest, type IncomingMessage, type RequestOptions } from 'node:http';
import type { Socket } from 'node:net';
import { HeaderMap } from '../../model/header-map';
import { lazy } from '../../runtime/lazy';
import { LIMITS } from '../../model/limits';
import type { PreparedRequest } from '../../request/prepared-request';
import type { AdapterResponse } from '../adapter';
import { BodyWriter } from '../body-writer';
import { followSocket } from './foreign-agent';
import { holdWriteErrors } from '../node-internals/late-write-errors';
import { isHangUp, networkError } from '../network-errors';
import type { Ticket } from './origin-agent';
import { headerList, mayBeGarbled, setHeaders } from './request-head';
import type { Route } from '../connect/route';
import type { Watch } from '../attempt';

const EMPTY = Buffer.alloc(0);
// Taken now, before a test's fake clock replaces it.
const { nextTick } = process;

export class Http1Exchange {
  /** Whether it failed because the server had closed the reused connection. */
  stale = false;
  readonly answer: Promise<AdapterResponse>;
  readonly #watch: Watch;
  readonly #outgoing: ClientRequest;
  readonly #writer: BodyWriter | undefined;
  #incoming: IncomingMessage | undefined;

  constructor(request: PreparedRequest, route: Route, agent: Agent, watch: Watch, more?: RequestOptions) {
    const { method, target } = request;
    // Looked up on the module each time, where interceptors and tracers put their own.
    const client = target.secure ? lazy.https() : http;
    const headers = more || BodyWriter.isNeeded(request) ? undefined : headerList(request, route, client.request);
    const options: RequestOptions & { ticket: Ticket } = {
      host: target.hostname,
      port: target.port,
      method,
      path: target.path,
      agent,
      headers,
      maxHeaderSize: LIMITS.headerBytes,
      ticket: { watch, target },
    };
    const outgoing = client.request(more ? { ...more, ...options } : options);
    this.#watch = watch;
    this.#outgoing = outgoing;
    // Past its default count, Node drops headers in silence.
    outgoing.maxHeadersCount = 0;
    outgoing.on('error', (cause) => this.#onError(cause));
    if (!watch.pooled) followSocket(outgoing, agent, target.secure, watch);
    this.#writer = BodyWriter.for(request, outgoing, watch);
    this.answer = new Promise((resolve, reject) => {
      outgoing.on('response', (incoming) => this.#onResponse(incoming, resolve));
      outgoing.on('upgrade', (incoming: IncomingMessage, socket: Socket) => {
        socket.destroy();
        watch.end();
        this.#writer?.stop();
        resolve(this.#describe(incoming, EMPTY));
      });
      watch.listen(() => {
        this.#incoming?.destroy(watch.reason as Error);
        outgoing.destroy();
        reject(watch.reason);
      });
    });
    try {
      if (!headers) setHeaders(outgoing, request, route);
      this.#sendBody(request);
    } catch (cause) {
      watch.abort(networkError(cause));
    }
  }

  #sendBody({ body, headers }: PreparedRequest): void {
    const outgoing = this.#outgoing;
    const writer = this.#writer;
    if (!writer) {
      // `end` would tell Node the length before it writes the head.
      if (!body || !mayBeGarbled(headers)) return void outgoing.end(body);
      outgoing.write(body);
      return void outgoing.end();
    }
    outgoing.once('continue', () => writer.start()).once('close', () => writer.stop());
    outgoing.once('socket', (socket) => {
      holdWriteErrors(socket);
      // Sends the head. `flushHeaders` would turn its Latin-1 into UTF-8.
      outgoing.write('', 'latin1', () => writer.start(/100-continue/i.test(headers.get('Expect') ?? '')));
    });
  }

  #onError(cause: Error & { rawPacket?: Buffer }): void {
    const incoming = this.#incoming;
    const watch = this.#watch;
    // A parse error carries the raw bytes, cookies and all.
    delete cause.rawPacket;
    // Node would end a body that runs to the close as if it were whole.
    if (incoming) return void (incoming.complete || incoming.destroy(cause));
    this.stale = !watch.aborted && this.#outgoing.reusedSocket && !watch.heard && isHangUp(cause);
    watch.abort(networkError(cause, watch.phase === 'tlsHandshake'));
  }

  #onResponse(incoming: IncomingMessage, resolve: (response: AdapterResponse) => void): void {
    const writer = this.#writer;
    this.#incoming = incoming;
    this.#watch.heard = true;
    this.#watch.rest();
    if (writer) {
      writer.answer(incoming.statusCode!, () => incoming.complete);
      // With half a request on it, the connection is of no more use.
      incoming.once('close', () => void writer.ended.then(() => writer.finished || this.#outgoing.destroy()));
    }
    // By the next tick the parser is through the packet, which most often holds the whole body.
    nextTick(() => {
      if (!incoming.complete) resolve(this.#streamed(incoming));
      else if (writer) void writer.ended.then(() => resolve(this.#whole(incoming)));
      else resolve(this.#whole(incoming));
    });
  }

  #whole(incoming: IncomingMessage): AdapterResponse {
    let body = (incoming.read() as Buffer | null) ?? EMPTY;
    while (incoming.readableLength > 0) body = Buffer.concat([body, incoming.read() as Buffer]);
    this.#watch.end();
    return this.#describe(incoming, body);
  }

  #streamed(incoming: IncomingMessage): AdapterResponse {
    const end = (): void => this.#watch.end();
    const ended = this.#writer?.ended;
    incoming.once('close', ended ? () => void ended.then(end) : end);
    const response = this.#describe(incoming, incoming);
    // A server that refuses an upload resets the connection after a whole answer.
    if (!ended && runsToClose(response.headers)) this.#watch.connection?.doubtEnd();
    return response;
  }

  #describe(incoming: IncomingMessage, body: Buffer | IncomingMessage): AdapterResponse & { headers: HeaderMap } {
    const headers = HeaderMap.adopt(incoming.rawHeaders.slice());
    const { statusCode = 0, statusMessage: statusText, httpVersion } = incoming;
    this.#watch.connection?.heed(headers);
    return {
      statusCode,
      statusText,
      httpVersion,
      headers,
      body,
      rawResponse: incoming,
      connection: this.#watch.timings,
    };
  }
}

function runsToClose(headers: HeaderMap): boolean {
  return !headers.has('Content-Length') && !/chunked/i.test(headers.get('Transfer-Encoding') ?? '');
}
