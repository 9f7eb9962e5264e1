import assert from 'node:assert/strict';
import { closeSync, openSync, readSync, rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { createClient } from '../clients/index.mjs';

export async function measure(job) {
  const { file, origin, folder } = job;
  const client = await createClient(job);
  const target = join(folder, 'download.bin');
  try {
    const start = performance.now();
    await client.download(origin + file.route, target);
    const milliseconds = performance.now() - start;

    assert.equal(statSync(target).size, file.size);
    assert.ok(sample(target, file.size).equals(sample(file.path, file.size)), 'The saved file differs');
    return { milliseconds };
  } finally {
    rmSync(target, { force: true });
  }
}

/** Slices from the first byte to the last: comparing the whole file would take longer than the download. */
function sample(path, size, slices = 1024, length = 64) {
  const bytes = Buffer.alloc(slices * length);
  const descriptor = openSync(path);
  for (let index = 0; index < slices; index++) {
    readSync(descriptor, bytes, index * length, length, Math.round((index * (size - length)) / (slices - 1)));
  }
  closeSync(descriptor);
  return bytes;
}
