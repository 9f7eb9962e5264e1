import { randomBytes } from 'node:crypto';
import { open, rm } from 'node:fs/promises';
import { MiB } from './payloads.mjs';

/** Writes `size` bytes where nginx serves them, for as long as `work` takes. */
export async function withLargeFile(scratch, size, work) {
  const path = scratch.path('www', 'large.bin');
  // An odd period, so that a chunk saved in the wrong place differs from the right one.
  const block = randomBytes(MiB + 1);
  const handle = await open(path, 'w');
  for (let written = 0; written < size; written += block.length) {
    await handle.writeFile(block.subarray(0, size - written));
  }
  // Otherwise the kernel writes it back during the first rounds.
  await handle.sync();
  await handle.close();
  try {
    return await work({ path, route: '/large.bin', size });
  } finally {
    await rm(path);
  }
}
