import assert from 'node:assert/strict';
import { createClient } from '../clients/index.mjs';

export async function measure(job) {
  const { direction, file, origin, sink } = job;
  const client = await createClient(job);
  const start = performance.now();
  let bytes = 0;
  if (direction === 'up') ({ bytes } = await client.streamUp(sink, file.path));
  else for await (const chunk of await client.streamDown(origin + file.route)) bytes += chunk.length;
  assert.equal(bytes, file.size);
  return { milliseconds: performance.now() - start };
}
