import { ResponseTooLargeError } from '../errors';
import type { ContentType } from '../formats/content-type';
import { createDecoder, guessEncoding } from '../formats/text';
import { LIMITS } from '../limits';
import { ByteReader } from './byte-reader';
import { declaredEncoding, needsMoreBytes } from './charset';

/** Lines without their ends, which may be CRLF, LF or CR. */
export async function* readLines(
  chunks: AsyncIterable<Buffer>,
  chosen: string | undefined,
  contentType: ContentType | undefined,
): AsyncGenerator<string> {
  const reader = new ByteReader(chunks);
  try {
    const encoding = chosen ?? (await sniff(reader, contentType));
    if (encoding) return yield* splitLines(decode(reader.rest(), encoding));
    // With nothing declared, the whole body cannot be tested for UTF-8 before its first line is due; each line is.
    for await (const line of splitLines(asLatin1(reader.rest()))) {
      const bytes = Buffer.from(line, 'latin1');
      const guess = guessEncoding(bytes);
      yield guess === 'utf-8' ? bytes.toString() : createDecoder(guess).decode(bytes);
    }
  } finally {
    await reader.close();
  }
}

async function sniff(reader: ByteReader, contentType: ContentType | undefined): Promise<string | undefined> {
  let start = Buffer.alloc(0);
  while (needsMoreBytes(start, contentType)) {
    const chunk = await reader.next();
    if (!chunk) break;
    start = Buffer.concat([start, chunk]);
  }
  reader.unread(start);
  return declaredEncoding(start, contentType);
}

async function* decode(chunks: AsyncIterable<Buffer>, encoding: string): AsyncGenerator<string> {
  const decoder = createDecoder(encoding);
  for await (const chunk of chunks) yield decoder.decode(chunk, { stream: true });
  yield decoder.decode();
}

async function* asLatin1(chunks: AsyncIterable<Buffer>): AsyncGenerator<string> {
  for await (const chunk of chunks) yield chunk.toString('latin1');
}

async function* splitLines(texts: AsyncIterable<string>): AsyncGenerator<string> {
  let line = '';
  let afterCr = false;
  for await (const text of texts) {
    if (!text) continue;
    const pieces = (afterCr && text.startsWith('\n') ? text.slice(1) : text).split(/\r\n?|\n/);
    afterCr = text.endsWith('\r');
    for (const [at, piece] of pieces.entries()) {
      line += piece;
      if (line.length > LIMITS.lineLength) {
        throw new ResponseTooLargeError(`a line is over ${LIMITS.lineLength} characters. Read the chunks instead`);
      }
      if (at === pieces.length - 1) break;
      yield line;
      line = '';
    }
  }
  if (line) yield line;
}
