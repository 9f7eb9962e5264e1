import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { loadGrequests } from '../clients/grequests.mjs';
import { MiB } from '../payloads.mjs';

const { get, MemoryCache, Pool } = loadGrequests();

async function liveMebibytes() {
  // Buffers are freed a turn after the collection that finds them.
  for (let pass = 0; pass < 3; pass++) await sleep(20).then(() => globalThis.gc());
  const { heapUsed, external } = process.memoryUsage();
  return (heapUsed + external) / MiB;
}

export async function measure({ maxSize, bodySize, origin, folder }) {
  writeFileSync(join(folder, 'www', 'cacheable.bin'), Buffer.alloc(bodySize, 'x'));
  const urlAt = (index) => `${origin}/cacheable.bin?n=${index}`;
  const count = Math.ceil((2 * maxSize * MiB) / bodySize);
  const cache = new MemoryCache({ maxSize: maxSize * MiB });
  function* urls() {
    for (let index = 0; index < count; index++) yield urlAt(index);
  }

  await get(urlAt(0), { cache });
  const before = await liveMebibytes();
  for await (const { error } of new Pool({ concurrency: 32 }).get(urls(), { cache })) assert.ifError(error);
  const held = (await liveMebibytes()) - before;

  // A cache that stored nothing would hold no memory either.
  assert.equal((await get(urlAt(count - 1), { cache })).cacheStatus, 'hit');
  assert.equal((await get(urlAt(1), { cache })).cacheStatus, 'miss');
  return { held };
}
