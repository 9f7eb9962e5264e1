import type { IncomingBody } from '../../../response/body/incoming-body';

const FIRST_CAPACITY = 1024;

/**
 * Copies a body, as it came, while its reader reads it. Once all of it has been read, and before the reader is told so,
 * `onEnd` gets the copy, or `undefined` if the body was over `limit`.
 */
export async function recordBody(
  incoming: IncomingBody,
  limit: number,
  onEnd: (body: Buffer | undefined) => Promise<void>,
): Promise<void> {
  // Nobody need read a body that is known to be empty.
  if (incoming.arrived && incoming.length === 0) return onEnd(Buffer.alloc(0));
  if ((incoming.length ?? 0) > limit) return onEnd(undefined);
  // One buffer that doubles, since a list of small chunks would take many times their bytes.
  let copy: Buffer | undefined = Buffer.allocUnsafe(FIRST_CAPACITY);
  let size = 0;
  incoming.record({
    add(chunk) {
      const needed = size + chunk.length;
      if (needed > limit) copy = undefined;
      if (!copy) return;
      if (needed > copy.length) {
        const larger = Buffer.allocUnsafe(Math.min(Math.max(needed, copy.length * 2), limit));
        copy.copy(larger, 0, 0, size);
        copy = larger;
      }
      size += chunk.copy(copy, size);
    },
    end: () => onEnd(copy?.subarray(0, size)),
  });
  incoming.whenDone(() => (copy = undefined));
}
