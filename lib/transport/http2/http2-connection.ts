import type { ClientHttp2Session, ClientHttp2Stream, OutgoingHttpHeaders } from 'node:http2';
import type { Socket } from 'node:net';
import { LIMITS } from '../../model/limits';
import { untilAborted } from '../../runtime/cancellation';
import { endOfTurn, startRealTimer } from '../../runtime/host';
import { lazy } from '../../runtime/lazy';
import type { Attempt } from '../attempt';
import { IdleEntry } from '../connect/idle-list';

// The protocol's 64 KiB would cap a download at that much per round trip.
const STREAM_WINDOW = 4 * 1024 * 1024;
const SESSION_WINDOW = 16 * 1024 * 1024;
const CANCEL = 0x8;
const CANCEL_PATIENCE = 1000;

/** One HTTP/2 connection and the streams on it. */
export class Http2Connection {
  /** After a GOAWAY: the last stream that the server will act on. */
  lastStreamId: number | undefined;
  /** Whether it has carried a response, and so was once alive. */
  proven = false;
  readonly #session: ClientHttp2Session;
  readonly #socket: Socket;
  readonly #idleEntry = new IdleEntry(this);
  readonly #streams = new Set<ClientHttp2Stream>();
  readonly #waiting = new Set<() => void>();
  /** The server's limit, once it has told us. Until then one stream goes alone, since a second may be refused. */
  #mostStreams: number | undefined;
  #retired = false;

  constructor(origin: string, socket: Socket, onClose: () => void) {
    this.#socket = socket;
    // After a GOAWAY, Node takes a reset for a clean end of every stream.
    socket.prependListener('error', (error) => this.#failStreams(error));
    this.#session = lazy.http2().connect(origin, {
      createConnection: () => socket,
      settings: { enablePush: false, initialWindowSize: STREAM_WINDOW },
      maxHeaderListPairs: LIMITS.headerBytes,
      // Node counts bodies that are queued for sending against this, in megabytes.
      maxSessionMemory: 1024,
    });
    this.#session.once('connect', () => this.usable && this.#session.setLocalWindowSize(SESSION_WINDOW));
    this.#session.prependListener('goaway', (_: number, lastStreamId: number) => {
      this.lastStreamId = lastStreamId;
      this.#stopSharing();
    });
    this.#session.on('remoteSettings', ({ maxConcurrentStreams = Infinity }) => {
      this.#mostStreams = Math.max(maxConcurrentStreams, 1);
      this.#wake(Infinity);
    });
    // Each stream gets the error too.
    this.#session.on('error', () => {});
    socket.once('close', () => {
      this.#stopSharing();
      this.#idleEntry.leave();
      onClose();
    });
  }

  get usable(): boolean {
    return !this.#retired && !this.#session.closed && !this.#session.destroyed && !this.#socket.destroyed;
  }

  get full(): boolean {
    return this.#streams.size >= (this.#mostStreams ?? 1);
  }

  /** Resolves when it is worth asking again. As with HTTP/1.1, waiting for our own calls is not the server's silence. */
  async vacancy(attempt: Attempt): Promise<void> {
    if (!this.usable) return;
    if (this.#mostStreams === undefined) attempt.enter('read');
    let wake!: () => void;
    const woken = new Promise<void>((resolve) => this.#waiting.add((wake = resolve)));
    await untilAborted(woken, attempt).finally(() => this.#waiting.delete(wake));
  }

  open(headers: OutgoingHttpHeaders, endStream: boolean): ClientHttp2Stream {
    const stream = this.#session.request(headers, { endStream });
    this.#streams.add(stream);
    this.#socket.ref();
    this.#idleEntry.leave();
    return stream.once('close', () => {
      this.#streams.delete(stream);
      this.moveOn();
    });
  }

  cancel(stream: ClientHttp2Stream): void {
    // `close` would first end our side, and the server would take half an upload for all of it.
    if (!stream.writableEnded) stream.destroy(Object.assign(new Error('cancelled'), { name: 'AbortError' }));
    else stream.close(CANCEL);
    stream.resume();
    if (stream.destroyed) return;
    // Node 20 can lose the error of a write to a reset connection, and then never reads or writes on it again.
    const timer = startRealTimer(CANCEL_PATIENCE, () => {
      this.retire();
      stream.destroy();
    }).unref();
    stream.once('close', () => timer?.cancel());
  }

  /** Gives a free place to the next call. An idle connection does not keep the process alive. */
  moveOn(): void {
    if (!this.full) this.#wake(1);
    if (this.#streams.size > 0) return;
    if (!this.usable) return this.close();
    this.#socket.unref();
    this.#idleEntry.take();
  }

  /** Takes no more streams, and closes after those it has. */
  retire(): void {
    this.#stopSharing();
    this.moveOn();
  }

  close(): void {
    if (this.#streams.size > 0) this.#failStreams(new Error('the connection was closed'));
    this.#session.destroy();
    // Node only half-closes, and then waits on the server.
    endOfTurn(() => this.#socket.destroy());
  }

  #stopSharing(): void {
    this.#retired = true;
    this.#wake(Infinity);
  }

  #wake(count: number): void {
    for (const wake of this.#waiting) {
      if (count-- === 0) return;
      this.#waiting.delete(wake);
      wake();
    }
  }

  #failStreams(error: Error): void {
    for (const stream of this.#streams) if (!stream.closed) stream.destroy(error);
  }
}
