// Assumes that node:http's parser copies what it keeps of a chunk before it returns. If not, a response would hold
// bytes of the shared read buffer, which the next read of any socket overwrites: one host's bytes in another's body.
// So this is relied on only in the Node majors that CI tests. Tested by "bodies that arrive together each keep their
// own bytes". It saves a copy of every byte, and makes a large download about 1.4 times as fast.
import type { Socket } from 'node:net';
import { hostProcess } from '../../runtime/host';

const { node, bun, deno } = hostProcess.versions;
const PARSER_COPIES = !bun && !deno && /^(?:20|22|24)\./.test(node);

/** Gives the parser bytes that are about to be overwritten. `false` if it cannot, and they must be copied. */
export function lendToParser(socket: Socket, bytes: Buffer): boolean {
  // Another listener, or the socket's own buffer, would keep them.
  const isDirect = socket.readableFlowing && socket.readableLength === 0 && socket.listenerCount('data') === 1;
  return PARSER_COPIES && isDirect === true && socket.emit('data', bytes);
}
