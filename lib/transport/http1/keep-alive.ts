// What the two sides of an HTTP/1.1 connection say about its future (RFC 9112 §9.3 and §9.6).
import type { HeaderMap } from '../../model/header-map';
import type { PreparedRequest } from '../../request/prepared-request';
import type { Route } from '../connect/route';
import { LONGEST_IDLE } from '../connection-health';
import type { ResponseHead } from '../exchange';

const CLOSE = /(?:^|[\s,])close(?:[\s,]|$)/i;

/** A server that was told "close" will do so, whether or not it says it back. */
export function endsConnection({ headers }: PreparedRequest, { keepAlive, proxy }: Route): boolean {
  return (
    keepAlive === false ||
    saysClose(headers) ||
    (proxy?.forwards === true && CLOSE.test(headers.get('Proxy-Connection') ?? ''))
  );
}

function saysClose(headers: HeaderMap): boolean {
  const connection = headers.get('Connection');
  return connection !== undefined && connection !== 'keep-alive' && CLOSE.test(connection);
}

/** How long the connection may stay idle after this response; 0 if it must not be used again. */
export function idleTimeAfter({ statusCode, httpVersion, headers }: ResponseHead, forwarded: boolean): number {
  if (statusCode === 101 || saysClose(headers)) return 0;
  const hint = headers.get('Keep-Alive');
  // Some proxies, tinyproxy among them, close after every response without a word, and a POST cannot be sent again.
  if (httpVersion === '1.0' || forwarded) {
    const said = `${headers.get('Connection')}, ${forwarded && headers.get('Proxy-Connection')}`;
    if (CLOSE.test(said) || !(/keep-alive/i.test(said) || (hint !== undefined && httpVersion !== '1.0'))) return 0;
  }
  return hint === undefined ? LONGEST_IDLE : readKeepAliveHint(hint);
}

/** It ends a little before the server's own time, so that the two do not race. */
function readKeepAliveHint(hint: string): number {
  if (/\bmax *= *"?0+\b/i.test(hint)) return 0;
  const ms = Number(/timeout *= *"?(\d+)/i.exec(hint)?.[1] ?? Infinity) * 1000;
  return Math.min(LONGEST_IDLE, Math.max(ms - 1000, ms / 2));
}
