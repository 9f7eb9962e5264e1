// Reads and closes the kinds of stream that a caller may give as a body.
import { Readable } from 'node:stream';
import { InvalidRequestError } from '../../model/errors';
import { onAbort, untilAborted, type Signal } from '../../runtime/cancellation';
import { nextTurn } from '../../runtime/host';
import { readJsdomBlob } from '../../runtime/jsdom-blob';
import { isAsyncIterable, isBytes, isObject, kindOf, tagOf, toBuffer } from '../../runtime/type-checks';
import { isServerRequest, ServerRequestReader } from './server-request';
import type { ByteStream } from './upload';

/** Unlike `for await`, this closes a source that is stalled when the signal aborts. */
export async function* chunksOf(stream: ByteStream, signal: Signal): AsyncGenerator<Buffer> {
  const source = isWebStream(stream) ? Readable.fromWeb(stream as never) : stream;
  const iterator = iteratorOf(source);
  const close = (): void => {
    stopListening();
    if (isNodeStream(source) && !isServerRequest(source)) closeStream(source);
    else new Promise((resolve) => resolve(iterator.return?.())).catch(ignore);
  };
  const stopListening = onAbort(signal, close);
  try {
    for (;;) {
      signal.throwIfAborted();
      const { done, value } = await untilAborted(Promise.resolve(iterator.next()), signal);
      if (done) return;
      const chunk = toChunk(value);
      if (chunk.length > 0) yield chunk;
      // Otherwise a source that keeps giving nothing would starve the timers.
      else await nextTurn();
    }
  } finally {
    close();
  }
}

function iteratorOf(source: Exclude<ByteStream, ReadableStream>): AsyncIterator<unknown> | Iterator<unknown> {
  if (isServerRequest(source)) return new ServerRequestReader(source);
  return isAsyncIterable(source) ? source[Symbol.asyncIterator]() : source[Symbol.iterator]();
}

export function closeStream(stream: ByteStream): void {
  if (isNodeStream(stream)) stream.on('error', ignore).destroy();
  else if (isWebStream(stream)) stream.cancel().catch(ignore);
}

export async function streamOfBlob(blob: Blob): Promise<ByteStream> {
  return typeof blob.stream === 'function' ? blob.stream() : [toBuffer(await readJsdomBlob(blob))];
}

export function toChunk(value: unknown): Buffer {
  if (typeof value === 'string' || isBytes(value)) return toBuffer(value);
  throw new InvalidRequestError(`a body's chunks must be strings or bytes, not ${kindOf(value)}. For data, use json`);
}

// By shape, for the streams of the readable-stream package.
export function isNodeStream(value: unknown): value is Readable {
  return isObject(value) && typeof value.on === 'function' && typeof value.destroy === 'function';
}

export function isWebStream(value: unknown): value is ReadableStream {
  return tagOf(value) === 'ReadableStream';
}

export function ignore(): void {}
