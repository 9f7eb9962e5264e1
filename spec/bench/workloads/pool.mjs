import assert from 'node:assert/strict';
import { loadGrequests } from '../clients/grequests.mjs';
import { checkDocument } from '../payloads.mjs';

const { Pool } = loadGrequests();

export async function drainPool(count, urlAt, { limits = { concurrency: 32 }, options } = {}) {
  function* urls() {
    for (let index = 0; index < count; index++) yield urlAt(index);
  }
  let results = 0;
  for await (const { response, error } of new Pool(limits).get(urls(), options)) {
    if (error) throw error;
    checkDocument(response.json());
    results++;
  }
  assert.equal(results, count);
}

export async function measure({ count, origin }) {
  const start = performance.now();
  await drainPool(count, (index) => `${origin}/json?n=${index}`);
  return { milliseconds: performance.now() - start };
}
