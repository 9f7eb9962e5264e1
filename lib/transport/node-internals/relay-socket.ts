// https-proxy-agent opens its own socket, with no way to be given one. Ours has raced the proxy's addresses, is under
// our timeouts, and bounds the answer. So the agent's socket never connects, and only relays bytes to and from ours.
//
// Assumes: `net.Socket` passes its options on to `Duplex`, where `read` and `write` take the place of its own.
// If that stops holding: every tunnel fails with a `ProxyError` that says so, and nothing is sent. The tests of tunnels
// in spec/transport/proxy/proxies.test.ts would fail.
import type { Duplex, DuplexOptions } from 'node:stream';

/** The address to give `open`'s socket. Nothing can listen on port 0. */
export const NOWHERE = 'localhost:0';

/** `open` must pass the options to `net.connect`, and write to that socket before its first `await`. */
export async function withRelaySocket<T>(stream: Duplex, open: (options: object) => Promise<T>): Promise<T> {
  let isRelayed = false;
  const options: DuplexOptions & { lookup(): void } = {
    // It never answers, so the socket never dials.
    lookup() {},
    read() {},
    write(chunk: string | Buffer, _, done) {
      if (!isRelayed) relay(stream, this);
      isRelayed = true;
      stream.write(String(chunk), done);
    },
  };
  const opening = open(options);
  if (isRelayed) return opening;
  opening.catch(() => {});
  throw new Error("this runtime's net.connect takes no write option, which a tunnel needs");
}

function relay(from: Duplex, to: Duplex): void {
  from.on('data', (chunk) => to.push(chunk)).on('end', () => to.push(null));
  from.on('error', (error) => to.destroy(error)).on('close', () => to.destroy());
}
