// The wrapper around a gzip member's deflate data (RFC 1952 §2.3).
import type { ByteReader } from './byte-reader';

const FLAGS = { headerCrc: 2, extra: 4, name: 8, comment: 16 };
const HEADER_START = Buffer.from([0x1f, 0x8b, 0x08]);

/** Whether a member starts here, though the input may end inside its magic number. */
export function isGzip(start: Buffer): boolean {
  return start[0] === 0x1f && (start[1] ?? 0x8b) === 0x8b;
}

/** Where the last member seems to start, or -1. Compressed data may hold the same bytes by chance. */
export function lastGzipHeader(input: Buffer): number {
  return input.lastIndexOf(HEADER_START);
}

/** Returns `false` if the input ends first. */
export async function skipGzipHeader(reader: ByteReader): Promise<boolean> {
  const flags = (await reader.take(10))[3] ?? 0;
  if (flags & FLAGS.extra) {
    const [low = 0, high = 0] = await reader.take(2);
    await reader.take(low + high * 256);
  }
  if (flags & FLAGS.name) await skipString(reader);
  if (flags & FLAGS.comment) await skipString(reader);
  if (flags & FLAGS.headerCrc) await reader.take(2);
  return (await reader.peek(1)).length > 0;
}

export function checkGzipTrailer(trailer: Buffer, crc: number, size: number): boolean {
  return trailer.readUInt32LE(0) === crc && trailer.readUInt32LE(4) === size % 2 ** 32;
}

async function skipString(reader: ByteReader): Promise<void> {
  for (let chunk = await reader.next(); chunk; chunk = await reader.next()) {
    const end = chunk.indexOf(0);
    if (end >= 0) return reader.unread(chunk.subarray(end + 1));
  }
}
