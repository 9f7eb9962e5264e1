// https-proxy-agent buffers a proxy's answer without limit until it sees CRLF CRLF, and takes only 200 for a yes.
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import type { Socket } from 'node:net';
import { WireRepair } from '../http1/wire-repair';

const NEW_SOCKETS = 'net.client.socket';
const FINAL_STATUS = /^HTTP\/1\.\d (101|[2-9]\d\d)/m;

/** The agent shows its socket to nobody until it has its answer. Node announces it, but for a TLS one on Node 20. */
export function withSocketOf<T>(connect: () => T): [result: T, socket: Socket | undefined] {
  let opened: Socket | undefined;
  const note = (message: unknown): void => void (opened ??= (message as { socket: Socket }).socket);
  subscribe(NEW_SOCKETS, note);
  try {
    return [connect(), opened];
  } finally {
    unsubscribe(NEW_SOCKETS, note);
  }
}

/** Reads the answer as any other head is read, and passes on only its status. Any 2xx is a yes (RFC 9110 §9.3.6). */
export function mendTunnelAnswer(socket: Socket): void {
  const wire = new WireRepair();
  const { push } = socket;
  socket.push = (chunk: Buffer | null): boolean => {
    if (!chunk) return push.call(socket, null);
    try {
      const status = FINAL_STATUS.exec(wire.mend(chunk).toString('latin1'))?.[1];
      if (!status) return true;
      socket.push = push;
      return socket.push(Buffer.from(`HTTP/1.1 ${status.startsWith('2') ? 200 : status}\r\n\r\n`));
    } catch (error) {
      socket.destroy(error as Error);
      return false;
    }
  };
}
