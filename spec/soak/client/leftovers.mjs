// What a process still holds when its calls are over.
import { existsSync, fstatSync, readdirSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';

const PATIENCE = 10_000;

/** Sockets and files only: the event loop opens others of its own as it goes. */
export function openDescriptors() {
  if (!existsSync('/dev/fd')) return 0;
  return readdirSync('/dev/fd').filter((descriptor) => {
    try {
      const stats = fstatSync(Number(descriptor));
      return stats.isSocket() || stats.isFile();
    } catch {
      // The listing's own, closed by now.
      return false;
    }
  }).length;
}

/** The sockets and timers that would keep the process from exiting. */
export function activeHandles() {
  return process.getActiveResourcesInfo().filter((kind) => /TCP|TLS|Timeout/.test(kind)).length;
}

/** Closing takes a moment to reach the other side, so a count gets some time to fall to zero. */
export async function settledCount(count) {
  const deadline = Date.now() + PATIENCE;
  let left = await count();
  while (left > 0 && Date.now() < deadline) left = await sleep(20).then(count);
  return left;
}

/** In MiB, with the buffers that the heap points to. */
export async function liveMemory() {
  // Buffers and native handles are freed a turn after the collection that finds them.
  for (let pass = 0; pass < 3; pass++) await sleep(50).then(() => globalThis.gc());
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  return (heapUsed + arrayBuffers) / 2 ** 20;
}
