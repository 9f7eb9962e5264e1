// The line between a protocol and the rules that hold for all of them. An exchange only frames bytes and reports what
// it sees. `Transfer` decides when it is over, `connection-health.ts` which connection it gets, `resend.ts` what follows.
import type { IncomingMessage } from 'node:http';
import type { HeaderMap } from '../model/header-map';

/** One request and its response, on one connection or stream. */
export interface Exchange {
  /** Sends the head. With `streamsBody` the body follows through `write` and `end`; without, it goes along. */
  start(listener: ExchangeListener, streamsBody: boolean): void;
  write(chunk: Buffer, done: (error?: Error | null) => void): void;
  end(): void;
  /**
   * Calls `done` once closing the connection would lose none of the request, at once if that is so already. It may
   * never call. `onDraining` comes first if the kernel has it all, but must still deliver it.
   */
  flush(done: () => void, onDraining: () => void): void;
  /** Holds the response's body back. */
  pause(): void;
  resume(): void;
  /** Both directions are complete, so the connection may serve another request. */
  release(): void;
  /** Gives up, in a way that the server cannot take for the end of the request. */
  cancel(reason?: unknown): void;
}

export interface ResponseHead {
  statusCode: number;
  statusText: string | undefined;
  httpVersion: string;
  headers: HeaderMap;
  rawResponse: IncomingMessage | undefined;
}

/** What an exchange reports. */
export interface ExchangeListener {
  /** The request's head is on its way, so its body may follow. */
  onHeadSent(): void;
  onContinue(): void;
  /** The final response. `onEnd`, `onPending` or `onFailure` follows within this turn of the event loop. */
  onHead(head: ResponseHead): void;
  /** The listener may keep `chunk`. */
  onData(chunk: Buffer): void;
  /** The rest of the response has not arrived yet. */
  onPending(): void;
  /** The response is whole. */
  onEnd(): void;
  /** The server will take no more of the request, though its response may still be read. */
  onUploadClosed(): void;
  onFailure(cause: unknown): void;
}
