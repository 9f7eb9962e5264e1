// A server may declare any length, so the buffer is allocated only once this share of it has arrived.
const SHARE_BEFORE_ALLOCATING = 1 / 16;
// A Buffer costs some hundreds of bytes however few it holds, so a run of this many small ones is joined.
const RUN = 1024;
const SMALL_RUN_BYTES = RUN * 1024;

/** Joins chunks. Given the length to expect, it copies each as it comes, which halves the memory at the peak. */
export async function gather(chunks: AsyncIterable<Buffer>, expected = Infinity): Promise<Buffer> {
  const loose: Buffer[] = [];
  let whole: Buffer | undefined;
  let size = 0;
  let run = { at: 0, offset: 0 };
  for await (const chunk of chunks) {
    // An adapter's body may outgrow its Content-Length.
    if (whole && size + chunk.length > expected) {
      loose.push(whole.subarray(0, size));
      whole = undefined;
    }
    if (whole) chunk.copy(whole, size);
    else loose.push(chunk);
    size += chunk.length;
    if (loose.length === run.at + RUN) {
      if (size - run.offset < SMALL_RUN_BYTES) loose.push(Buffer.concat(loose.splice(run.at)));
      run = { at: loose.length, offset: size };
    }
    if (!whole && size < expected && size >= expected * SHARE_BEFORE_ALLOCATING) {
      whole = Buffer.allocUnsafeSlow(expected);
      loose.splice(0).reduce((at, piece) => at + piece.copy(whole!, at), 0);
    }
  }
  if (whole) return size === expected ? whole : Buffer.from(whole.subarray(0, size));
  return loose.length === 1 ? loose[0]! : Buffer.concat(loose);
}
