import { constants } from 'node:buffer';
import type { Readable } from 'node:stream';
import { RequestError, ResponseTooLargeError } from '../../model/errors';
import type { HeaderMap } from '../../model/header-map';
import { LIMITS } from '../../model/limits';
import { withProgress, type ProgressListener } from '../../model/progress';
import { Cancellation } from '../../runtime/cancellation';
import { pull } from './chunks';
import { codingsOf, decompress, decompressSmall, isCompressed, type Coding } from './decompress';
import { gather } from './gather';

export interface BodySettings {
  timeouts: { read: number };
  disableCompression: boolean;
  maxResponseSize?: number | undefined;
  onDownloadProgress?: ProgressListener | undefined;
}

export interface ReadOptions {
  /** Bounds the bytes, before and after decompression. */
  limit?: number | undefined;
  /** Leaves `onDownloadProgress` out of it. */
  quiet?: boolean;
  /** Bytes that an earlier attempt already saved. */
  offset?: number;
}

export function unavailable(why: string): RequestError {
  return new RequestError(`the body ${why}`, { code: 'ERR_BODY_UNAVAILABLE' });
}

/** A body that has not been read yet. Buffered and streamed responses both read through here, once. */
export class IncomingBody {
  readonly #source: Buffer | Readable;
  readonly #headers: HeaderMap;
  readonly #settings: BodySettings;
  readonly #call: Cancellation;
  /** Ends this body alone; the call may go on to another attempt. */
  readonly #cancellation = new Cancellation();
  readonly #stopListening: (() => void) | undefined;
  #onDone: ((error?: unknown) => void)[] | undefined;
  #taken = false;
  #done = false;

  constructor(source: Buffer | Readable, headers: HeaderMap, settings: BodySettings, call: Cancellation) {
    this.#source = source;
    this.#headers = headers;
    this.#settings = settings;
    this.#call = call;
    if (Buffer.isBuffer(source)) return;
    // Reading finds the error; until then it must not be an uncaught one.
    source.on('error', () => {});
    this.#cancellation.listen(() => source.destroy());
    this.#stopListening = call.listen(() => this.close(call.reason));
    if (call.aborted) this.close(call.reason);
  }

  /** Whether the connection is already free. */
  get arrived(): boolean {
    return Buffer.isBuffer(this.#source);
  }

  /** Whether a reader has begun, or none ever will. */
  get taken(): boolean {
    return this.#taken;
  }

  /** The length once decompressed, if the headers tell. */
  get length(): number | undefined {
    const compressed = !this.#settings.disableCompression && isCompressed(this.#headers);
    // A chunked body that happens to be here already has no more of a length than one on its way.
    return compressed || this.#headers.has('Transfer-Encoding') ? undefined : this.#wireLength();
  }

  /** Synchronous for the usual body: small, and here already. */
  collect(options?: ReadOptions): Buffer | Promise<Buffer> {
    const source = this.#source;
    const limit = options?.limit ?? this.#settings.maxResponseSize;
    if (Buffer.isBuffer(source) && !this.#taken && !this.#call.aborted && !this.#settings.onDownloadProgress) {
      const codings = this.#codings();
      const bytes = codings.length === 0 ? source : decompressSmall(source, codings);
      if (bytes && Math.max(source.length, bytes.length) <= (limit ?? Infinity)) {
        this.#taken = true;
        this.#finish();
        return bytes;
      }
    }
    return this.#collectSlowly(options?.quiet ?? false, limit);
  }

  /** Decompressed, with back-pressure. Leaving early closes the connection. */
  async *chunks({ limit = Infinity, quiet, offset }: ReadOptions = {}, inflatedLimit = limit): AsyncGenerator<Buffer> {
    this.#throwIfEnded();
    if (this.#taken)
      throw unavailable('was already read. A stream gives its bytes once; keep them, or leave out stream');
    this.#taken = true;
    try {
      const promised = this.#wireLength();
      if (promised !== undefined && promised > limit) throw tooLarge(limit, '');
      let chunks = this.#wire(promised);
      if (limit < Infinity) chunks = this.#bounded(chunks, limit, '');
      const listener = quiet ? undefined : this.#settings.onDownloadProgress;
      if (listener)
        chunks = withProgress(chunks, listener, promised === undefined ? undefined : promised + (offset ?? 0), offset);
      // Each layer is bounded: an inner one may swallow any amount and give nothing.
      for (const coding of this.#codings())
        chunks = this.#bounded(decompress(chunks, coding), inflatedLimit, ' once decompressed');
      for await (const chunk of chunks) {
        yield chunk;
        this.#throwIfEnded();
      }
      this.#finish();
    } catch (error) {
      this.#cancellation.abort(error);
      this.#finish(error);
      throw error;
    } finally {
      if (!this.#done) this.close();
    }
  }

  /** Calls `listener` once the body has ended, failed or been closed. */
  whenDone(listener: (error?: unknown) => void): void {
    if (this.#done) listener();
    else (this.#onDone ??= []).push(listener);
  }

  /** Drops the rest. A reader, now or later, gets `reason`. */
  close(reason?: unknown): void {
    if (this.#done) return;
    this.#taken = true;
    this.#cancellation.abort(reason ?? unavailable('was closed before it was read'));
    this.#finish(reason);
  }

  async #collectSlowly(quiet: boolean, limit: number | undefined): Promise<Buffer> {
    if (limit !== undefined) limit = Math.min(limit, constants.MAX_LENGTH);
    const chunks = this.chunks({ quiet, limit: limit ?? LIMITS.responseBytes }, limit ?? LIMITS.inflatedBytes);
    return await gather(chunks, this.length);
  }

  async *#bounded(chunks: AsyncIterable<Buffer>, limit: number, when: string): AsyncGenerator<Buffer> {
    let size = 0;
    for await (const chunk of chunks) {
      // The layers below may have much to give without a look at the connection.
      this.#throwIfEnded();
      size += chunk.length;
      if (size > limit) throw tooLarge(limit, when);
      yield chunk;
    }
  }

  #throwIfEnded(): void {
    this.#call.throwIfAborted();
    this.#cancellation.throwIfAborted();
  }

  #wire(promised: number | undefined): AsyncGenerator<Buffer> {
    const source = this.#source;
    if (!Buffer.isBuffer(source)) return pull(source, this.#settings.timeouts.read, this.#cancellation, promised);
    return (async function* () {
      if (source.length > 0) yield source;
    })();
  }

  #wireLength(): number | undefined {
    if (Buffer.isBuffer(this.#source)) return this.#source.length;
    const declared = this.#headers.get('Content-Length');
    return declared !== undefined && /^\d+$/.test(declared) ? Number(declared) : undefined;
  }

  #codings(): readonly Coding[] {
    return this.#settings.disableCompression ? [] : codingsOf(this.#headers);
  }

  #finish(error?: unknown): void {
    if (this.#done) return;
    this.#done = true;
    this.#stopListening?.();
    if (this.#onDone) for (const listener of this.#onDone) listener(error);
  }
}

function tooLarge(limit: number, when: string): Error {
  return new ResponseTooLargeError(
    `the body is over ${limit} bytes${when}. Raise maxResponseSize, or use download() or stream: true`,
  );
}
