// Left to itself, Node allocates 64 KiB for every read of a socket. Its `onread` option reads into one buffer instead.
import type { OnReadOpts } from 'node:net';

const SIZE = 512 * 1024;
// Node 24 collects the dead copies of large reads late. On top of what web streams take, that adds some 40 MiB.
const SMALL_SIZE = 64 * 1024;

let shared: Buffer | undefined;

/** Filled in once the socket is open. A closure made while dialling would keep the socket's first call in memory. */
export interface ReadTarget {
  connection?: { receive(packet: Buffer): void; readonly readsSmall: boolean };
}

/** A packet is good only until `receive` returns, since every such socket of the process reads into the same buffer. */
export function sharedReads(target: ReadTarget): OnReadOpts {
  const buffer = (shared ??= Buffer.allocUnsafeSlow(SIZE));
  const small = buffer.subarray(0, SMALL_SIZE);
  return {
    buffer: () => (target.connection?.readsSmall ? small : buffer),
    callback(length) {
      target.connection?.receive(buffer.subarray(0, length));
      return true;
    },
  };
}

export function isShared(bytes: Buffer): boolean {
  return bytes.buffer === shared?.buffer;
}

/** The same bytes, safe to keep. */
export function keepable(bytes: Buffer): Buffer {
  return isShared(bytes) ? Buffer.from(bytes) : bytes;
}
