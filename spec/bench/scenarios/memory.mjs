import { withLargeFile } from '../large-file.mjs';
import { GiB } from '../payloads.mjs';
import { figure, mebibytes, table } from '../report/markdown.mjs';

export const memory = {
  title: 'Memory of grequests',
  clients: ['grequests'],
  async run({ compare, scratch }) {
    const jobsFor = (file) =>
      [
        { label: '2 GiB multipart upload', workload: 'upload', file },
        { label: '2 GiB streamed download', workload: 'stream', file },
        { label: 'Pool, 100,000 URLs from a generator', workload: 'pool', count: 100_000 },
        { label: 'Pool, 1,000,000 URLs from a generator', workload: 'pool', count: 1_000_000 },
      ].map((job) => ({ client: 'grequests', ...job }));
    const results = await withLargeFile(scratch, 2 * GiB, (file) => compare(this.title, jobsFor(file), 1));
    const rows = results.map(({ label, samples: [sample] }) => [
      label,
      figure(sample?.milliseconds / 1000, 1),
      mebibytes(sample?.peak),
    ]);
    return { table: table(['work', 'seconds', 'peak RSS'], rows), targets: [] };
  },
};
