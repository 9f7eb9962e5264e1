import type { Transform } from 'node:stream';
import type { Zlib } from 'node:zlib';
import { codeOf, DecodeError, IncompleteBodyError, messageOf, ResponseTooLargeError } from '../../model/errors';
import type { HeaderMap } from '../../model/header-map';
import { LIMITS } from '../../model/limits';
import { lazy } from '../../runtime/lazy';
import { ByteReader } from './byte-reader';
import { checkGzipTrailer, isGzip, skipGzipHeader } from './gzip-frame';
import { isZstd, zstdFrame } from './zstd-frame';

export type Coding = 'gzip' | 'deflate' | 'br' | 'zstd';

type Engine = Transform & Zlib;
type Source = Pick<ByteReader, 'next' | 'unread'>;

const NONE: readonly Coding[] = [];
const MEMBERS_BY_HAND = 16;
const OPTIONS = { chunkSize: 64 * 1024 };
// Up to here, inflating at once is quicker than a trip to the thread pool, and too short to hold up other work.
const SMALL = { input: 32 * 1024, output: 256 * 1024 };

/** The codings to undo, outermost first. Labels that name no compression (`identity`, `UTF-8`) are passed over. */
export function codingsOf(headers: HeaderMap): readonly Coding[] {
  const content = headers.get('Content-Encoding');
  const transfer = headers.get('Transfer-Encoding') ?? 'chunked';
  if (transfer === 'chunked' && content === undefined) return NONE;
  if (transfer === 'chunked' && content === 'gzip') return [content];
  const codings = codingsIn(`${content},${transfer}`);
  if (codings.length <= LIMITS.codings) return codings.reverse();
  throw new ResponseTooLargeError(
    `the body is compressed ${codings.length} times over; the limit is ${LIMITS.codings}`,
  );
}

export function isCompressed(headers: HeaderMap): boolean {
  return codingsIn(headers.get('Content-Encoding') ?? '').length > 0;
}

function codingsIn(list: string): Coding[] {
  const names = list.split(',').map((label) =>
    label
      .trim()
      .toLowerCase()
      .replace(/^x-gzip$/, 'gzip'),
  );
  return names.filter((name): name is Coding => /^(?:gzip|deflate|br|zstd)$/.test(name));
}

/** The quick way for a small, well-formed body. `undefined` leaves the rest, errors included, to {@link decompress}. */
export function decompressSmall(bytes: Buffer, codings: readonly Coding[]): Buffer | undefined {
  const [coding] = codings;
  if (codings.length > 1 || bytes.length > SMALL.input || bytes.length < 8) return undefined;
  try {
    if (coding === 'br') return lazy.zlib().brotliDecompressSync(bytes, { maxOutputLength: SMALL.output });
    if (coding !== 'gzip') return undefined;
    // The trailer gives the size, so one buffer of the right size will do.
    const size = bytes.readUInt32LE(bytes.length - 4);
    if (size > SMALL.output) return undefined;
    return lazy.zlib().gunzipSync(bytes, { maxOutputLength: SMALL.output, chunkSize: Math.max(size + 1, 1024) });
  } catch {
    return undefined;
  }
}

export async function* decompress(chunks: AsyncIterable<Buffer>, coding: Coding): AsyncGenerator<Buffer> {
  const reader = new ByteReader(chunks);
  try {
    const start = await reader.peek(2);
    if (start.length === 0) return;
    if (coding === 'br') yield* run(lazy.zlib().createBrotliDecompress(OPTIONS), reader, coding);
    else if (coding === 'zstd') yield* unzstd(reader);
    else if (isGzip(start)) yield* gunzip(reader);
    else if (isZlib(start)) yield* run(lazy.zlib().createInflate(OPTIONS), reader, coding);
    else if (coding === 'deflate') yield* run(lazy.zlib().createInflateRaw(OPTIONS), reader, coding);
    else throw corrupt(coding, 'it has no gzip header');
    // Like browsers, ignore bytes after the end; but read them, since the framing may yet fail.
    while (await reader.next());
  } finally {
    await reader.close();
  }
}

function isZlib(start: Buffer): boolean {
  return start.length === 2 && (start[0]! & 0x8f) === 0x08 && start.readUInt16BE() % 31 === 0;
}

// Node's own gunzip fails on bytes after the last member, and takes the last output with it.
async function* gunzip(reader: ByteReader): AsyncGenerator<Buffer> {
  const zlib = lazy.zlib();
  let members = 0;
  do {
    // But it is far quicker over a flood of tiny members.
    if (++members > MEMBERS_BY_HAND) return yield* run(zlib.createGunzip(OPTIONS), reader, 'gzip');
    if (!(await skipGzipHeader(reader))) throw truncated('gzip');
    let crc = 0;
    let size = 0;
    for await (const chunk of run(zlib.createInflateRaw(OPTIONS), reader, 'gzip')) {
      crc = zlib.crc32(chunk, crc);
      size += chunk.length;
      yield chunk;
    }
    const trailer = await reader.take(8);
    if (trailer.length < 8) throw truncated('gzip');
    if (!checkGzipTrailer(trailer, crc, size)) throw corrupt('gzip', 'its checksum is wrong');
  } while (isGzip(await reader.peek(2)));
}

// Node 22 takes half a zstd frame for a whole one, so the frames are walked here.
async function* unzstd(reader: ByteReader): AsyncGenerator<Buffer> {
  const { createZstdDecompress } = lazy.zlib() as { createZstdDecompress?: (options: object) => Engine };
  if (!createZstdDecompress) {
    throw new DecodeError('the body is zstd, which needs Node 22.15. Do not ask for it, or set disableCompression');
  }
  if (!isZstd(await reader.peek(4))) throw corrupt('zstd', 'it has no zstd header');
  do {
    const frame = zstdFrame(reader, () => truncated('zstd'));
    yield* run(createZstdDecompress(OPTIONS), new ByteReader(frame), 'zstd');
  } while (isZstd(await reader.peek(4)));
}

/** Feeds `engine` until its stream ends, and hands back the input it did not need. */
async function* run(engine: Engine, source: Source, coding: Coding): AsyncGenerator<Buffer> {
  let wake = (): void => {};
  let writing: Buffer | undefined;
  let written = 0;
  let ending = false;
  for (const event of ['readable', 'end', 'error']) engine.on(event, () => wake());
  try {
    for (;;) {
      const output = engine.read() as Buffer | null;
      if (output) yield output;
      else if (engine.errored) {
        throw codeOf(engine.errored) === 'Z_BUF_ERROR'
          ? truncated(coding)
          : corrupt(coding, `it is damaged (${messageOf(engine.errored)})`, engine.errored);
      } else if (writing || (ending && !engine.readableEnded)) await new Promise<void>((resolve) => (wake = resolve));
      else if (ending) return;
      else {
        const input = (writing = await source.next());
        ending = !input;
        if (!input) engine.end();
        else {
          written += input.length;
          engine.write(input, () => {
            const unused = written - engine.bytesWritten;
            if (unused > 0) source.unread(input.subarray(input.length - unused));
            ending = unused > 0;
            writing = undefined;
            wake();
          });
        }
      }
    }
  } finally {
    engine.destroy();
  }
}

function truncated(coding: Coding): Error {
  return new IncompleteBodyError(`the ${coding} body ends before its compressed stream does`);
}

function corrupt(coding: Coding, why: string, cause?: unknown): Error {
  const message = `the body is labelled ${coding}, but ${why}. Set disableCompression to get the bytes as sent`;
  return new DecodeError(message, cause ? { cause } : {});
}
