import { Readable } from 'node:stream';
import type { HeaderMap } from '../../model/header-map';
import { LIMITS } from '../../model/limits';
import { checkCodingCount, contentCodingsOf, transferCodingsOf } from '../../response/body/codings';
import { decompress } from '../../response/body/decompress';
import { Capture, type Budget } from './capture';

/**
 * A body without its compression, as HAR keeps it. Of a damaged one, this is the part that could be read:
 * compressed bytes are never kept, since they cannot be searched for secrets.
 */
export async function decoded(body: Capture, headers: HeaderMap, budget?: Budget): Promise<Capture> {
  const { bytes } = body;
  if (!bytes) return body;
  const plain = new Capture(budget);
  try {
    let chunks: AsyncIterable<Buffer> = Readable.from(bytes.length > 0 ? [bytes] : []);
    const codings = [...transferCodingsOf(headers), ...contentCodingsOf(headers)];
    checkCodingCount(codings.length);
    for (const coding of codings) chunks = bounded(decompress(chunks, coding, ''));
    for await (const chunk of chunks) plain.add(chunk);
    plain.isComplete = body.isComplete;
  } catch {
    // The caller had the error when it read the body. The entry is marked as incomplete.
  }
  return plain;
}

/** Ends a layer that gives more than can be kept, after the chunk that shows it. */
async function* bounded(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  let size = 0;
  for await (const chunk of chunks) {
    yield chunk;
    if ((size += chunk.length) > LIMITS.harBodyBytes) throw new RangeError('too large to record');
  }
}
