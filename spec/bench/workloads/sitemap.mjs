import assert from 'node:assert/strict';
import { closeSync, openSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { loadGrequests } from '../clients/grequests.mjs';
import { MiB } from '../payloads.mjs';

const locationOf = (index) => `https://www.example.com/products/${index}`;
const entryOf = (index) =>
  `  <url>\n    <loc>${locationOf(index)}</loc>\n    <lastmod>2024-05-17</lastmod>\n` +
  `    <changefreq>weekly</changefreq>\n    <priority>0.8</priority>\n  </url>\n`;

/** Writes a sitemap where nginx serves it, and gives the work of fetching and parsing it. */
export function prepareSitemap(megabytes, { origin, folder }) {
  const file = openSync(join(folder, 'www', 'sitemap.xml'), 'w');
  let size = writeSync(file, '<?xml version="1.0" encoding="UTF-8"?>\n');
  size += writeSync(file, '<urlset xmlns="http://www.sitemaps.org/schemas/sitemap/0.9">\n');
  let count = 0;
  while (size < megabytes * 1e6) size += writeSync(file, Array.from({ length: 100 }, () => entryOf(count++)).join(''));
  writeSync(file, '</urlset>\n');
  closeSync(file);

  return async () => {
    const { urlset } = (await loadGrequests().get(`${origin}/sitemap.xml`)).xml();
    assert.equal(urlset.url.length, count);
    assert.equal(urlset.url.at(-1).loc, locationOf(count - 1));
  };
}

export async function measure(job) {
  const work = prepareSitemap(job.megabytes, job);
  const start = performance.now();
  await work();
  return { milliseconds: performance.now() - start, heap: process.memoryUsage().heapUsed / MiB };
}
