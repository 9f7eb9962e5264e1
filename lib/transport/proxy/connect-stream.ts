import type { Socket } from 'node:net';
import { Duplex } from 'node:stream';
import { ResponseTooLargeError } from '../../model/errors';
import { LIMITS } from '../../model/limits';
import { WireRepair } from '../http1/wire-repair';

const FINAL_STATUS = /^HTTP\/1\.\d (101|[2-9]\d\d)/m;
const CHALLENGE = /(?<=^Proxy-Authenticate:[ \t]{0,9})\S.*/gim;

/**
 * What https-proxy-agent sees of the connection to a proxy. Given the socket itself, it would buffer the answer without
 * limit until it saw CRLF CRLF, and take only 200 for a yes. This reads the answer as any other head is read, passes
 * on its status, and lets go of the socket.
 */
export class ConnectStream extends Duplex {
  /** The answer's `Proxy-Authenticate` values. */
  challenges = '';
  readonly #socket: Socket;
  readonly #wire = new WireRepair();
  #received = 0;

  constructor(socket: Socket) {
    super({ decodeStrings: false });
    this.#socket = socket;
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
    try {
      this.#read(chunk);
    } catch (error) {
      this.destroy(error instanceof ResponseTooLargeError ? answerTooLarge() : (error as Error));
    }
  };

  #read(chunk: Buffer): void {
    const heads = this.#wire.mend(chunk).toString('latin1');
    const status = FINAL_STATUS.exec(heads)?.[1];
    if (!status) {
      // Counted across heads, or a run of 1xx answers would have no bound.
      if ((this.#received += chunk.length) > LIMITS.headerBytes) throw answerTooLarge();
      return;
    }
    this.#socket.off('data', this.#onData).off('end', this.#onEnd).off('error', this.#onError).pause();
    this.challenges = heads.match(CHALLENGE)?.join() ?? '';
    // Any 2xx is a yes (RFC 9110 §9.3.6).
    this.push(`HTTP/1.1 ${status.startsWith('2') ? 200 : status}\r\n\r\n`);
  }
}

function answerTooLarge(): Error {
  return new ResponseTooLargeError(`the proxy's answer to CONNECT is over ${LIMITS.headerBytes} bytes`);
}
