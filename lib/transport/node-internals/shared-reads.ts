// Left to itself, Node allocates 64 KiB for every read of a socket, which its HTTP parser then copies from.
import type { OnReadOpts, Socket } from 'node:net';
import { hostProcess } from '../../runtime/host';

const SIZE = 512 * 1024;
// That the parser copies is no promise of Node's, so it is counted on only in versions where it was seen to.
const PARSER_COPIES = parseInt(hostProcess.versions.node) <= 26;

let shared: Buffer | undefined;

/** Reads into one buffer for the whole process. What it pushes is good only until the next read of any such socket. */
export function sharedReads(socket: () => Socket): OnReadOpts | undefined {
  if (!PARSER_COPIES) return undefined;
  const buffer = (shared ??= Buffer.allocUnsafeSlow(SIZE));
  return { buffer, callback: (length) => socket().push(buffer.subarray(0, length)) };
}

/** Whether a chunk must be copied to be kept. */
export function isShared(chunk: Buffer): boolean {
  return chunk.buffer === shared?.buffer;
}
