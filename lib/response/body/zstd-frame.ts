// Finds where a zstd frame ends, without decoding it (RFC 8878 §3.1).
import type { ByteReader } from './byte-reader';

const MAGIC = Buffer.from([0x28, 0xb5, 0x2f, 0xfd]);
const RUN_BLOCK = 1;

function isSkippable(magic: number): boolean {
  return magic >>> 4 === 0x184d2a5;
}

/** Whether a frame starts with these four bytes, or the input ends inside its magic number. */
export function isZstd(start: Buffer): boolean {
  if (start.length === 4 && isSkippable(start.readUInt32LE())) return true;
  return start.length > 0 && start.equals(MAGIC.subarray(0, start.length));
}

/** Yields the bytes of one frame as they come. `cut` makes the error for input that ends inside it. */
export async function* zstdFrame(reader: ByteReader, cut: () => Error): AsyncGenerator<Buffer> {
  const fields = fieldSizes();
  let field = fields.next();
  let seen = 0;
  let value = 0;
  while (!field.done) {
    const chunk = await reader.next();
    if (!chunk) throw cut();
    let at = 0;
    while (!field.done) {
      const end = Math.min(at + field.value - seen, chunk.length);
      for (; at < end && seen < 4; at++) value += chunk[at]! * 256 ** seen++;
      seen += end - at;
      at = end;
      if (seen < field.value) break;
      field = fields.next(value);
      seen = value = 0;
    }
    reader.unread(chunk.subarray(at));
    yield chunk.subarray(0, at);
  }
}

/** Yields the size of each field in turn, and is told the number that its first four bytes make. */
function* fieldSizes(): Generator<number, unknown, number> {
  if (isSkippable(yield 4)) return yield yield 4;
  const flags = yield 1;
  const singleSegment = (flags >> 5) & 1;
  yield 1 - singleSegment + [0, 1, 2, 4][flags & 3]! + [singleSegment, 2, 4, 8][flags >> 6]!;
  for (let last = 0; !last;) {
    const block = yield 3;
    last = block & 1;
    yield ((block >> 1) & 3) === RUN_BLOCK ? 1 : block >> 3;
  }
  return yield flags & 4 ? 4 : 0;
}
