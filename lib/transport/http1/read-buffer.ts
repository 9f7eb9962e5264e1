// Left to itself, Node allocates 64 KiB for every read of a socket. Its `onread` option reads into one buffer instead.
import type { OnReadOpts } from 'node:net';

const SIZE = 512 * 1024;

let shared: Buffer | undefined;

/** What `receive` gets is good only until it returns, since every such socket of the process reads into the same buffer. */
export function sharedReads(receive: (packet: Buffer) => void): OnReadOpts {
  const buffer = (shared ??= Buffer.allocUnsafeSlow(SIZE));
  return {
    buffer,
    callback(length) {
      receive(buffer.subarray(0, length));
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
