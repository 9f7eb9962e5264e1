// Finds where a zstd frame ends, without decoding it (RFC 8878 §3.1).
import type { ByteReader } from './byte-reader';

const MAGIC = Buffer.from([0x28, 0xb5, 0x2f, 0xfd]);
const RUN_BLOCK = 1;

function isSkippable(start: Buffer): boolean {
  return start.length === 4 && start.readUInt32LE() >>> 4 === 0x184d2a5;
}

/** Whether a frame starts here, though the input may end inside its magic number. */
export function isZstd(start: Buffer): boolean {
  return start.length > 0 && (start.equals(MAGIC.subarray(0, start.length)) || isSkippable(start));
}

/** Yields the bytes of one frame. `failure` makes the error for input that is cut, or is no frame. */
export async function* zstdFrame(reader: ByteReader, failure: (cut: boolean) => Error): AsyncGenerator<Buffer> {
  const take = async (count: number): Promise<Buffer> => {
    const bytes = await reader.take(count);
    if (bytes.length < count) throw failure(true);
    return bytes;
  };
  const magic = await take(4);
  if (!isZstd(magic)) throw failure(false);
  if (isSkippable(magic)) {
    const size = await take(4);
    yield Buffer.concat([magic, size]);
    for (let left = size.readUInt32LE(); left > 0; left -= 65_536) yield await take(Math.min(left, 65_536));
    return;
  }
  const descriptor = await take(1);
  const flags = descriptor[0]!;
  const singleSegment = (flags >> 5) & 1;
  const headerSize = 1 - singleSegment + [0, 1, 2, 4][flags & 3]! + [singleSegment, 2, 4, 8][flags >> 6]!;
  yield Buffer.concat([magic, descriptor, await take(headerSize)]);
  for (let last = 0; !last;) {
    const header = await take(3);
    const bits = header.readUIntLE(0, 3);
    last = bits & 1;
    yield Buffer.concat([header, await take(((bits >> 1) & 3) === RUN_BLOCK ? 1 : bits >> 3)]);
  }
  if (flags & 4) yield await take(4);
}
