import assert from 'node:assert/strict';
import { loadGrequests } from '../clients/grequests.mjs';

const { get } = loadGrequests();

export async function measure({ file, origin }) {
  const start = performance.now();
  let bytes = 0;
  for await (const chunk of await get(origin + file.route, { stream: true })) bytes += chunk.length;
  assert.equal(bytes, file.size);
  return { milliseconds: performance.now() - start };
}
