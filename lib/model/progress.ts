import { now } from '../runtime/host';

/** How far a body has got. */
export interface Progress {
  /** Bytes so far, as they cross the wire: before decompression. */
  transferred: number;
  /** `undefined` until the final call if the length is not known. */
  total: number | undefined;
  /** From 0 to 100; `undefined` while `total` is. */
  percent: number | undefined;
  /** The average since the body began. */
  bytesPerSecond: number;
}

export type ProgressListener = (progress: Progress) => unknown;

const INTERVAL = 100;

/**
 * Passes chunks through and reports them: the first, then at intervals, and once at the end.
 * `offset` counts bytes that an earlier attempt moved.
 * @internal
 */
export async function* withProgress(
  chunks: AsyncIterable<Buffer> | Iterable<Buffer>,
  listener: ProgressListener,
  length: number | undefined,
  offset = 0,
): AsyncGenerator<Buffer> {
  const started = now();
  let reported = -Infinity;
  let transferred = offset;
  const report = (total: number | undefined): unknown => {
    reported = now();
    const percent = total === undefined ? undefined : total === 0 ? 100 : (transferred / total) * 100;
    const bytesPerSecond = ((transferred - offset) * 1000) / Math.max(reported - started, 1);
    return listener({ transferred, total, percent, bytesPerSecond });
  };
  for await (const chunk of chunks) {
    yield chunk;
    transferred += chunk.length;
    if (transferred !== length && now() - reported >= INTERVAL) await report(length);
  }
  await report(transferred);
}
