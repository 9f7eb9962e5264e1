// A request that came in to the caller's own server, sent on as a body. It is never destroyed, since that would close
// the connection or the HTTP/2 stream that the handler's answer has yet to go out on.
import { finished, type Readable } from 'node:stream';
import { isObject } from '../../runtime/type-checks';

type ServerRequest = Readable & { aborted?: boolean };

/** That of `node:http`, or of `node:http2` in either of its APIs. A client's response has no `method`. */
export function isServerRequest(value: unknown): value is ServerRequest {
  if (!isObject(value) || typeof value.read !== 'function') return false;
  return ('httpVersion' in value && Boolean(value.method)) || typeof value.respond === 'function';
}

/** Node's own iterator cannot be ended while it waits for a chunk, other than by destroying the stream. */
export class ServerRequestReader implements AsyncIterator<unknown> {
  readonly #request: ServerRequest;
  readonly #stopWatching: () => void;
  readonly #onReadable = (): void => this.#wake?.();
  #wake: (() => void) | undefined;
  #end: { error: Error | null | undefined } | undefined;

  constructor(request: ServerRequest) {
    this.#request = request.on('readable', this.#onReadable);
    this.#stopWatching = finished(request, { writable: false }, (error) => {
      this.#end = { error };
      this.#wake?.();
    });
  }

  async next(): Promise<IteratorResult<unknown>> {
    while (!this.#end) {
      const value: unknown = this.#request.read();
      if (value !== null) return { done: false, value };
      await new Promise<void>((resolve) => (this.#wake = resolve));
    }
    if (this.#end.error) throw this.#end.error;
    // An HTTP/2 request that its client gave up ends as if it were whole.
    if (this.#request.aborted) throw new Error('the incoming request was aborted');
    return { done: true, value: undefined };
  }

  /** The rest is discarded, since many clients read no answer until they have sent it all. */
  async return(): Promise<IteratorResult<unknown>> {
    this.#stopWatching();
    this.#request.off('readable', this.#onReadable);
    // Node resumes no stream until a tick after its last 'readable' listener has gone, but a 'data' listener is kept.
    this.#request.on('data', discard).resume();
    return { done: true, value: undefined };
  }
}

function discard(): void {}
