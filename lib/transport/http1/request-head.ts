// The two ways to give node:http a request's headers. Both keep their spelling and order.
import { channel } from 'node:diagnostics_channel';
import type { ClientRequest } from 'node:http';
import type { HeaderMap } from '../../model/header-map';
import type { PreparedRequest } from '../../request/prepared-request';
import type { Route } from '../connect/route';

const TRACING = ['request.created', 'request.start', 'response.finish'].map((name) => channel(`http.client.${name}`));
const NODES_OWN = /return (?:new |ReflectConstruct\()ClientRequest\b/;
const isNodes = new WeakMap<object, boolean>();

/**
 * The quick way: Node writes a list out at once. After that nobody can read or change a header, so it is only for a
 * plain request that no tracer or interceptor is looking at. `send` is `http.request`, or what has taken its place.
 */
export function headerList(request: PreparedRequest, route: Route, send: object): string[] | undefined {
  const { method, target, headers, body } = request;
  const isFramed = headers.has('Content-Length') ? !mayBeGarbled(headers) : method === 'GET' && !body;
  if (!isFramed || route.proxy || route.keepAlive === false || isObserved(send)) return undefined;
  if (headers.has('Host') || headers.getAll('Cookie').length > 1) return undefined;
  return ['Host', target.host, ...headers.lines];
}

/** Once it knows the body's length, Node reads a `Content-Disposition` as UTF-8 and writes it as Latin-1. */
export function mayBeGarbled(headers: HeaderMap): boolean {
  return /[\x80-\xff]/.test(headers.get('Content-Disposition') ?? '');
}

function isObserved(send: object): boolean {
  // A wrapper may have been there before we were loaded, and may copy the name of what it wraps.
  if (!isNodes.has(send)) isNodes.set(send, NODES_OWN.test(Function.prototype.toString.call(send)));
  return !isNodes.get(send) || TRACING.some((each) => each.hasSubscribers);
}

/** One by one: the head is not written before the agent and any tracer have had their say. */
export function setHeaders(outgoing: ClientRequest, { headers, body }: PreparedRequest, route: Route): void {
  const { lines } = headers;
  for (let at = 0; at < lines.length; at += 2) {
    const name = lines[at]!;
    if (headers.isRepeat(at)) outgoing.appendHeader(name, lines[at + 1]!);
    else outgoing.setHeader(name, lines[at + 1]!);
  }
  // Node learns the length as it comes to that line, so the line goes last.
  if (mayBeGarbled(headers) && headers.has('Content-Length')) {
    outgoing.removeHeader('Content-Length');
    outgoing.setHeader('Content-Length', headers.get('Content-Length')!);
  }
  if (route.proxy && !route.proxy.forwards) outgoing.removeHeader('Proxy-Authorization');
  if (route.keepAlive === false) outgoing.setHeader('Connection', 'close');
  // Node would send a GET's or a DELETE's stream with no framing at all.
  if (body && body.length === undefined && !headers.has('Transfer-Encoding'))
    outgoing.setHeader('Transfer-Encoding', 'chunked');
}
