// Left to itself, Node allocates 64 KiB for every read of a socket. Its `onread` option reads into one buffer instead.
import type { OnReadOpts } from 'node:net';

// Larger reads make so little garbage that Node 24 collects their dead copies late, and memory peaks 50 MiB higher.
const SIZE = 64 * 1024;

let shared: Buffer | undefined;

/** Filled in once the socket is open. A closure made while dialling would keep the socket's first call in memory. */
export interface ReadTarget {
  receive?: (packet: Buffer) => void;
}

/** A packet is good only until `receive` returns, since every such socket of the process reads into the same buffer. */
export function sharedReads(target: ReadTarget): OnReadOpts {
  const buffer = (shared ??= Buffer.allocUnsafeSlow(SIZE));
  return {
    buffer,
    callback(length) {
      target.receive?.(buffer.subarray(0, length));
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
