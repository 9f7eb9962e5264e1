// One request and its response, on an HTTP/2 stream.
import { STATUS_CODES } from 'node:http';
import type { ClientHttp2Stream, IncomingHttpHeaders, OutgoingHttpHeaders } from 'node:http2';
import { Readable } from 'node:stream';
import { trimBlanks } from '../../formats/cookie-pairs';
import { TimeoutError } from '../../model/errors';
import { HeaderMap } from '../../model/header-map';
import { LIMITS } from '../../model/limits';
import type { PreparedRequest } from '../../request/prepared-request';
import type { AdapterResponse } from '../adapter';
import type { Attempt } from '../attempt';
import { BodyWriter } from '../body-writer';
import type { Route } from '../connect/route';
import { headersTooLarge, networkError } from '../network-errors';
import type { Http2Connection } from './http2-connection';

// RFC 9113 §7.
const REFUSED_STREAM = 0x7;
const HTTP_1_1_REQUIRED = 0xd;
// RFC 9113 §8.2.2.
const HTTP1_ONLY = /^(?:connection|host|http2-settings|keep-alive|proxy-connection|transfer-encoding|upgrade)$/;

export class Http2Exchange {
  /** Whether it failed because the server had closed the reused connection. */
  stale = false;
  /** Whether the server says that it did not act on the request, which may then go again (RFC 9113 §8.7). */
  refused = false;
  /** Whether it was refused by a GOAWAY that let an earlier stream through. */
  turnedAway = false;
  /** Whether it was refused for being HTTP/2, as IIS does where it wants NTLM or a client certificate. */
  needsHttp1 = false;
  readonly answer: Promise<AdapterResponse>;
  readonly #stream: ClientHttp2Stream;
  readonly #link: Http2Connection;
  readonly #attempt: Attempt;
  readonly #writer: BodyWriter | undefined;
  #body: Readable | undefined;
  /** Whether the server has marked the end of its response. */
  #ended = false;

  constructor(request: PreparedRequest, route: Route, link: Http2Connection, attempt: Attempt) {
    const reused = link.proven;
    const stream = (this.#stream = link.open(headersOf(request, route), !request.body));
    const writer = (this.#writer = BodyWriter.for(request, stream, attempt));
    this.#link = link;
    this.#attempt = attempt;
    if (route.keepAlive === false) link.retire();
    attempt.enter('read');

    // Node ends a stream that was reset just as it ends a whole one, but only after it has marked it closed.
    const push = stream.push.bind(stream);
    stream.push = (chunk: Buffer | null): boolean => {
      if (!chunk && !stream.closed) this.#ended = true;
      return push(chunk);
    };

    let failure: unknown;
    stream.on('error', (error) => (failure = error)).on('headers', () => attempt.hear());
    stream.once('close', () => {
      writer?.stop();
      if (this.#body || attempt.aborted) return attempt.end();
      const tooLate = (stream.id ?? Infinity) > (link.lastStreamId ?? Infinity);
      this.needsHttp1 = stream.rstCode === HTTP_1_1_REQUIRED;
      this.refused = tooLate || this.needsHttp1 || stream.rstCode === REFUSED_STREAM;
      this.turnedAway = tooLate && link.lastStreamId !== 0;
      this.stale = reused && !link.usable && !attempt.heard;
      failure ??= Object.assign(new Error('the stream closed before its response'), { code: 'ECONNRESET' });
      attempt.abort(networkError(failure));
    });
    this.answer = new Promise((resolve, reject) => {
      stream.once('response', (named, _, raw: string[] = []) => {
        link.proven = true;
        // Node's own limit misses a connection's first stream, and cannot be told from the server's reset.
        if (raw.reduce((size, text) => size + text.length, 0) > LIMITS.headerBytes) attempt.abort(headersTooLarge());
        else resolve(this.#onResponse(request.method, named, raw));
      });
      attempt.listen(() => {
        this.#body?.destroy(attempt.reason as Error);
        this.#link.cancel(stream);
        // The connection may be dead, and would time out every later call too.
        if (!attempt.heard && attempt.reason instanceof TimeoutError) link.retire();
        reject(attempt.reason);
      });
    });

    stream.once('continue', () => writer?.start());
    if (writer) writer.start(/100-continue/i.test(request.headers.get('Expect') ?? ''));
    else if (request.body) stream.end(request.body);
  }

  #onResponse(method: string, named: IncomingHttpHeaders, raw: string[]): AdapterResponse {
    const statusCode = Number(named[':status']);
    const headers = HeaderMap.adopt(raw.filter((_, at) => !raw[at - (at % 2)]!.startsWith(':')));
    const bodiless = method === 'HEAD' || statusCode === 204 || statusCode === 304;
    this.#attempt.heard = true;
    this.#attempt.rest();
    this.#writer?.answer(statusCode, () => this.#stream.readableEnded);
    this.#body = this.#bodyOf(bodiless ? 0 : Number(headers.get('Content-Length')));
    const body = bodiless ? void this.#body.on('error', () => {}).resume() : this.#body;
    const statusText = STATUS_CODES[statusCode] ?? '';
    return { statusCode, statusText, httpVersion: '2.0', headers, body, connection: this.#attempt.timings };
  }

  #bodyOf(promised: number): Readable {
    const stream = this.#stream;
    let received = 0;
    let ended = false;
    const body = new Readable({
      read: () => stream.resume(),
      destroy: (error, done) => {
        if (!ended) this.#link.cancel(stream);
        done(error);
      },
    });
    const take = (chunk: Buffer): void => {
      received += chunk.length;
      if (!body.push(chunk)) stream.pause();
    };
    const end = (): void => {
      if (ended) return;
      ended = true;
      stream.off('data', take);
      while (stream.readableLength > 0) take(stream.read() as Buffer);
      const whole = Number.isNaN(promised) ? this.#ended : received === promised;
      if (!whole) return void body.destroy(stream.errored ?? undefined);
      const writer = this.#writer;
      void Promise.resolve(writer?.ended).then(() => {
        if (writer && !writer.finished) this.#link.cancel(stream);
        body.push(null);
      });
    };
    stream.on('data', take).once('end', end).once('close', end);
    return body;
  }
}

function headersOf({ method, target, headers }: PreparedRequest, { proxy }: Route): OutgoingHttpHeaders {
  const pseudo = {
    ':method': method,
    ':scheme': 'https',
    ':authority': headers.get('Host') ?? target.host,
    ':path': target.path,
  };
  const fields = Object.assign(Object.create(null), pseudo) as OutgoingHttpHeaders;
  for (const [name, value] of headers) {
    if (HTTP1_ONLY.test(name) || (name === 'te' && value !== 'trailers') || (proxy && name === 'proxy-authorization'))
      continue;
    const all = headers.getAll(name).map(trimBlanks);
    // Node refuses repeats of the standard names that take one value.
    fields[name] =
      all.length > 1 && /^x-(?!content-type-options$)/.test(name) ? all : all.join(name === 'cookie' ? '; ' : ', ');
  }
  return fields;
}
