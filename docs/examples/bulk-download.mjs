// Downloads several files, three at a time, under one progress bar.
import { mkdtemp, readdir, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Session } from 'grequests';
import { drawBar } from './progress-bar.mjs';
import { openTeaShop } from './tea-shop.mjs';

const shop = await openTeaShop();
const folder = await mkdtemp(join(tmpdir(), 'catalogues-'));
const session = new Session({ baseUrl: shop.url, retry: 3 });

const years = [2021, 2022, 2023, 2024, 2025, 2026];
const percents = new Map();
const failures = [];

// The workers share one iterator, so each year is taken once.
async function work(queue) {
  for (const year of queue) {
    const onDownloadProgress = ({ percent }) => {
      percents.set(year, percent);
      drawBar([...percents.values()].reduce((sum, each) => sum + each) / years.length, `of ${years.length} files`);
    };
    // Given a folder, download takes the file's name from the server.
    await session
      .download('catalogue', folder, { params: { year }, resume: true, onDownloadProgress })
      .catch((error) => failures.push(error));
  }
}
const queue = years.values();
await Promise.all([work(queue), work(queue), work(queue)]);

for (const name of await readdir(folder)) console.log(`saved ${name}`);
for (const error of failures) console.error(error.message);

await session.close();
await rm(folder, { recursive: true });
shop.close();
