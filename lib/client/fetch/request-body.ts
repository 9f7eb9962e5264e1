// Turns what fetch takes as a body into our `body` option.
import { Readable } from 'node:stream';
import type { BodyInit } from '../../request/body/upload';
import { webGlobal } from '../../runtime/host';
import { isAsyncIterable, isBlob, isBytes, isIterable, tagOf, toBuffer } from '../../runtime/type-checks';

/** A `Request` does not tell its body's length, so this much is read to find it. */
const LARGEST_KEPT = 16 * 1024 * 1024;

export function bodyOfInit(body: unknown, allowsStream: boolean): BodyInit {
  if (typeof body === 'string' || isBlob(body)) return body;
  // Copied, since a caller of fetch may reuse the bytes at once.
  if (isBytes(body)) return Buffer.from(toBuffer(body));
  if (tagOf(body) === 'URLSearchParams') return new URLSearchParams(body as URLSearchParams);
  if (tagOf(body) === 'FormData') return isIterable(body) ? withCrlf(body as FormData) : (body as FormData);
  if (!isAsyncIterable(body)) return String(body);
  if (!allowsStream) throw new TypeError("a body that is a stream needs duplex: 'half'");
  if ((body as Partial<ReadableStream>).locked || Readable.isDisturbed(body as Readable))
    throw new TypeError('the body is a stream that is locked or was already read');
  return body as BodyInit;
}

/** Line breaks in a form's names and text go out as CRLF (HTML, "multipart/form-data encoding algorithm"). */
function withCrlf(form: FormData): FormData {
  const normalise = (text: string): string => text.replace(/\r\n?|\n/g, '\r\n');
  const copy = new (webGlobal('FormData'))();
  for (const [name, value] of form) copy.append(normalise(name), typeof value === 'string' ? normalise(value) : value);
  return copy;
}

/** Bytes, which have a length and can be sent again, unless the body was given as a stream or is too large. */
export async function bodyOfRequest(request: Request): Promise<BodyInit> {
  const stream = takeFiniteBody(request);
  if (!stream) return request.body as BodyInit;
  const reader = stream.getReader();
  const chunks: Uint8Array[] = [];
  for (let size = 0; size <= LARGEST_KEPT;) {
    const { done, value } = await reader.read();
    if (done) return Buffer.concat(chunks);
    chunks.push(value);
    size += value.length;
  }
  reader.releaseLock();
  return (async function* () {
    yield* chunks.splice(0);
    yield* stream;
  })();
}

/** The standard refuses the mode `no-cors` for just those bodies that were given as a stream, and leaves them unread. */
function takeFiniteBody(request: Request): ReadableStream<Uint8Array> | null {
  try {
    const init = { method: 'POST', mode: 'no-cors', cache: 'default', headers: [], signal: null };
    return new (webGlobal('Request'))(request, init as RequestInit).body;
  } catch {
    return null;
  }
}
