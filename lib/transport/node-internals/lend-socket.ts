// https-proxy-agent opens its own socket, with no way to be given one. Ours has raced the proxy's addresses, is under
// our timeouts, and bounds the answer.
//
// Assumes: `connect` on the `node:net` module can be replaced, and the agent calls it there before its first `await`.
// If that stops holding: the agent's own socket finds no address, and every tunnel fails with a `ProxyError` that says
// so. Nothing is sent. The tests of tunnels in spec/transport/proxy/proxies.test.ts would fail.
import net, { type LookupFunction, type Socket } from 'node:net';
import type { Duplex } from 'node:stream';

/** Runs `borrow` with `net.connect` giving `stream`. It is synchronous, so no other code sees the replacement. */
export function lendSocket<T>(stream: Duplex, borrow: () => T): T {
  const { connect } = net;
  net.connect = () => stream as Socket;
  try {
    return borrow();
  } finally {
    net.connect = connect;
  }
}

/** The host and the `lookup` to give the borrower, so that a socket of its own goes nowhere. */
export const NO_HOST = 'lent.invalid';
export const noLookup: LookupFunction = (_, __, done) => {
  done(new Error('this runtime does not let net.connect be replaced, which a tunnel needs'), '');
};
