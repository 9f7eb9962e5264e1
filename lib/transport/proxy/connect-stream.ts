import type { Socket } from 'node:net';
import { Duplex } from 'node:stream';
import { ResponseTooLargeError } from '../../model/errors';
import { HeaderMap } from '../../model/header-map';
import { LIMITS } from '../../model/limits';
import { headerLinesOf, type Head } from '../http1/head-repair';
import { ResponseReader } from '../http1/response-reader';

/**
 * What https-proxy-agent sees of the connection to a proxy. Given the socket itself, it would buffer the answer without
 * limit until it saw CRLF CRLF, and take only 200 for a yes. This reads the answer as any other head is read, passes
 * on its status, and lets go of the socket.
 */
export class ConnectStream extends Duplex {
  /** The answer's `Proxy-Authenticate` values. */
  challenges = '';
  readonly #socket: Socket;
  readonly #reader = new ResponseReader({});
  #received = 0;

  constructor(socket: Socket) {
    super({ decodeStrings: false });
    this.#socket = socket;
    this.#reader.expect('CONNECT');
    socket.on('data', this.#onData).on('end', this.#onEnd).on('error', this.#onError);
  }

  override _read(): void {}

  override _write(head: string, _: string, done: (error?: Error | null) => void): void {
    // A failure to write is reported by the socket's own error.
    this.#socket.write(head, 'latin1');
    done();
  }

  readonly #onEnd = (): void => void this.push(null);
  readonly #onError = (error: Error): void => void this.destroy(error);

  readonly #onData = (chunk: Buffer): void => {
    // Counted across heads, or a run of 1xx answers would have no bound.
    this.#received += this.#reader.read(chunk);
    const { head, error } = this.#reader;
    if (error instanceof ResponseTooLargeError || this.#received > LIMITS.headerBytes) this.destroy(answerTooLarge());
    else if (error) this.destroy(error);
    else if (head) this.#passOn(head);
  };

  #passOn(head: Head): void {
    const { statusCode } = head;
    this.#socket.off('data', this.#onData).off('end', this.#onEnd).off('error', this.#onError).pause();
    this.challenges = HeaderMap.adopt(headerLinesOf(head)).getAll('Proxy-Authenticate').join();
    // Any 2xx is a yes (RFC 9110 §9.3.6).
    this.push(`HTTP/1.1 ${statusCode >= 200 && statusCode < 300 ? 200 : statusCode}\r\n\r\n`);
  }
}

function answerTooLarge(): Error {
  return new ResponseTooLargeError(`the proxy's answer to CONNECT is over ${LIMITS.headerBytes} bytes`);
}
