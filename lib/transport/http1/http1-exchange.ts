// One request and its response, over node:http.
import http, { type Agent, type ClientRequest, type IncomingMessage, type RequestOptions } from 'node:http';
import type { Socket } from 'node:net';
import { HeaderMap } from '../../model/header-map';
import { LIMITS } from '../../model/limits';
import type { PreparedRequest } from '../../request/prepared-request';
import { lazy } from '../../runtime/lazy';
import type { AdapterResponse } from '../adapter';
import type { Attempt } from '../attempt';
import { BodyWriter } from '../body-writer';
import type { Route } from '../connect/route';
import { isHangUp, networkError } from '../network-errors';
import { holdWriteErrors } from '../node-internals/late-write-errors';
import { followSocket } from './foreign-agent';
import type { Ticket } from './origin-agent';
import { headerList, mayBeGarbled, setHeaders } from './request-head';

const EMPTY = Buffer.alloc(0);
// Taken now, before a test's fake clock replaces it.
const { nextTick } = process;

export class Http1Exchange {
  /** Whether it failed because the server had closed the reused connection. */
  stale = false;
  readonly answer: Promise<AdapterResponse>;
  readonly #attempt: Attempt;
  readonly #outgoing: ClientRequest;
  readonly #writer: BodyWriter | undefined;
  #incoming: IncomingMessage | undefined;

  constructor(request: PreparedRequest, route: Route, agent: Agent, attempt: Attempt, more?: RequestOptions) {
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
      ticket: { attempt, target },
    };
    const outgoing = client.request(more ? { ...more, ...options } : options);
    this.#attempt = attempt;
    this.#outgoing = outgoing;
    // Past its default count, Node drops headers in silence.
    outgoing.maxHeadersCount = 0;
    outgoing.on('error', (cause) => this.#onError(cause));
    if (!attempt.pooled) followSocket(outgoing, agent, target.secure, attempt);
    this.#writer = BodyWriter.for(request, outgoing, attempt);
    this.answer = new Promise((resolve, reject) => {
      outgoing.on('response', (incoming) => this.#onResponse(incoming, resolve));
      outgoing.on('upgrade', (incoming: IncomingMessage, socket: Socket) => {
        socket.destroy();
        attempt.end();
        this.#writer?.stop();
        resolve(this.#describe(incoming, EMPTY));
      });
      attempt.listen(() => {
        this.#incoming?.destroy(attempt.reason as Error);
        outgoing.destroy();
        reject(attempt.reason);
      });
    });
    try {
      if (!headers) setHeaders(outgoing, request, route);
      this.#sendBody(request);
    } catch (cause) {
      attempt.abort(networkError(cause));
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
    const attempt = this.#attempt;
    // A parse error carries the raw bytes, cookies and all.
    delete cause.rawPacket;
    // Node would end a body that runs to the close as if it were whole.
    if (incoming) return void (incoming.complete || incoming.destroy(cause));
    this.stale = !attempt.aborted && this.#outgoing.reusedSocket && !attempt.heard && isHangUp(cause);
    attempt.abort(networkError(cause, attempt.phase === 'tlsHandshake'));
  }

  #onResponse(incoming: IncomingMessage, resolve: (response: AdapterResponse) => void): void {
    const writer = this.#writer;
    this.#incoming = incoming;
    this.#attempt.heard = true;
    this.#attempt.rest();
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
    this.#attempt.end();
    return this.#describe(incoming, body);
  }

  #streamed(incoming: IncomingMessage): AdapterResponse {
    const end = (): void => this.#attempt.end();
    const ended = this.#writer?.ended;
    incoming.once('close', ended ? () => void ended.then(end) : end);
    const response = this.#describe(incoming, incoming);
    // A server that refuses an upload resets the connection after a whole answer.
    if (!ended && runsToClose(response.headers)) this.#attempt.connection?.doubtEnd();
    return response;
  }

  #describe(incoming: IncomingMessage, body: Buffer | IncomingMessage): AdapterResponse & { headers: HeaderMap } {
    const headers = HeaderMap.adopt(incoming.rawHeaders.slice());
    const { statusCode = 0, statusMessage: statusText, httpVersion } = incoming;
    this.#attempt.connection?.heed(headers);
    return {
      statusCode,
      statusText,
      httpVersion,
      headers,
      body,
      rawResponse: incoming,
      connection: this.#attempt.timings,
    };
  }
}

function runsToClose(headers: HeaderMap): boolean {
  return !headers.has('Content-Length') && !/chunked/i.test(headers.get('Transfer-Encoding') ?? '');
}
