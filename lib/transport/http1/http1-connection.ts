import type { ClientRequest } from 'node:http';
import { Socket } from 'node:net';
import { codeOf } from '../../model/errors';
import type { HeaderMap } from '../../model/header-map';
import { now } from '../../runtime/host';
import type { Attempt } from '../attempt';
import { IdleEntry } from '../connect/idle-list';
import { isShared } from '../node-internals/shared-reads';
import { WireRepair } from './wire-repair';

// With no word from the server, an older connection is more likely dead behind some NAT than useful.
const LONGEST_IDLE = 60_000;

/** An HTTP/1.1 socket of our pool, lent to one request at a time. */
export class Connection {
  readonly socket: Socket;
  readonly idleEntry = new IdleEntry(this);
  readonly #wire = new WireRepair();
  readonly #forwarded: boolean;
  #doomed = false;
  #attempt: Attempt | undefined;
  #idleSince: number | undefined;
  #longestIdle = LONGEST_IDLE;
  #hint: string | undefined;
  #endIsInDoubt = false;

  constructor(socket: Socket, forwarded: boolean) {
    this.socket = socket;
    this.#forwarded = forwarded;
    const push = socket.push.bind(socket);
    socket.push = (chunk: Buffer | null): boolean => {
      if (!chunk) return !(this.#endIsInDoubt && this.#failIfReset()) && push(null);
      const mended = this.#receive(chunk);
      if (!mended?.length) return true;
      if (!isShared(mended)) return push(mended);
      // The parser takes what it needs at once. Anyone else, and the socket's own buffer, would keep the chunk.
      const goesToParser = socket.readableFlowing && socket.readableLength === 0 && socket.listenerCount('data') === 1;
      return goesToParser ? socket.emit('data', mended) : push(Buffer.from(mended));
    };
  }

  get reusable(): boolean {
    const fresh = this.#idleSince === undefined || now() - this.#idleSince < this.#longestIdle;
    return fresh && !this.#doomed && this.socket.writable && this.socket.readable && !this.#wire.ambiguous;
  }

  lend(request: ClientRequest, attempt: Attempt, reused: boolean): void {
    if (this.#idleSince !== undefined) this.socket.ref();
    this.#idleSince = undefined;
    this.#attempt = attempt;
    this.#wire.expectResponse();
    attempt.connection = this;
    attempt.enter('read');
    request.reusedSocket = reused;
    request.onSocket(this.socket);
  }

  /** An idle socket does not keep the process alive. */
  rest(): void {
    this.#attempt = undefined;
    this.#idleSince = now();
    this.socket.unref();
  }

  /** Stops using the socket a little before the server said it would close it. */
  heed(headers: HeaderMap): void {
    const hint = headers.get('Keep-Alive');
    // Some proxies, tinyproxy among them, close after every response without a word, and a POST cannot be sent again.
    if (this.#forwarded && hint === undefined)
      this.#doomed = !/keep-alive/i.test(`${headers.get('Connection')} ${headers.get('Proxy-Connection')}`);
    if (hint === this.#hint) return;
    this.#hint = hint;
    const ms = Number(/timeout=(\d+)/i.exec(hint ?? '')?.[1] ?? Infinity) * 1000;
    this.#longestIdle = Math.min(LONGEST_IDLE, Math.max(ms - 1000, ms / 2));
  }

  /** For a body that runs to the close. libuv reports a reset that comes with the last bytes as a clean end. */
  doubtEnd(): void {
    // TLS may have marked the end itself, whatever became of the connection after.
    this.#endIsInDoubt = !('encrypted' in this.socket);
  }

  close(): void {
    this.socket.destroy();
  }

  /** An empty write sends nothing, and fails at once with the error that the kernel still holds. */
  #failIfReset(): boolean {
    const { socket } = this;
    // Not `write`, which would also fail the socket for the EPIPE of a reset that came after a clean end.
    Socket.prototype._write.call(socket, '', 'latin1', (error) => {
      if (codeOf(error) === 'ECONNRESET') socket.destroy(error!);
    });
    return socket.destroyed;
  }

  #receive(chunk: Buffer): Buffer | undefined {
    const attempt = this.#attempt;
    // Bytes that answer no request would be taken for the next one's answer.
    if (!attempt) return void this.close();
    try {
      const mended = this.#wire.mend(chunk);
      if (this.#wire.inHead) attempt.hear();
      else attempt.heard = true;
      return mended;
    } catch (error) {
      return void this.socket.destroy(error as Error);
    }
  }
}
