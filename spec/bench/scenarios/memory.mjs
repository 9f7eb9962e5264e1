import { withLargeFile } from '../large-file.mjs';
import { GiB } from '../payloads.mjs';
import { figure, mebibytes, table } from '../report/markdown.mjs';
import { atMost } from '../report/targets.mjs';

const SMALL_HEAP = 256;
const FETCH_PEAK = 150;

function peakScenario(title, { clients, fileSize, jobs, targetsOf }) {
  return {
    title,
    clients,
    async run({ clients, compare, scratch }) {
      const chosen = jobs.filter(({ client }) => clients.includes(client));
      const results = await withLargeFile(scratch, fileSize, (file) =>
        compare(
          title,
          chosen.map((job) => ({ ...job, file })),
          1,
        ),
      );
      const rows = results.map(({ samples: [sample], ...job }) => ({ ...job, ...sample }));
      return {
        table: table(
          ['work', 'seconds', 'peak RSS'],
          rows.map(({ label, milliseconds, peak }) => [label, figure(milliseconds / 1000, 1), mebibytes(peak)]),
        ),
        targets: rows.flatMap(targetsOf),
      };
    },
  };
}

export const memory = {
  'fetch-memory': peakScenario('A 1 GiB body through fetch', {
    clients: ['grequests-fetch', 'fetch'],
    fileSize: GiB,
    jobs: [
      { client: 'grequests-fetch', label: 'grequests, down', workload: 'fetch-body', direction: 'down' },
      { client: 'grequests-fetch', label: 'grequests, up', workload: 'fetch-body', direction: 'up' },
      { client: 'fetch', label: 'built-in, down', workload: 'fetch-body', direction: 'down' },
      { client: 'fetch', label: "built-in, up, with redirect: 'error'", workload: 'fetch-body', direction: 'up' },
    ],
    targetsOf: ({ client, label, peak }) =>
      client === 'fetch' ? [] : atMost(`peak RSS of ${label}`, peak, FETCH_PEAK, mebibytes),
  }),

  memory: peakScenario('Memory of grequests', {
    clients: ['grequests'],
    fileSize: 2 * GiB,
    jobs: [
      { label: '2 GiB multipart upload', workload: 'upload' },
      { label: '2 GiB streamed download', workload: 'stream' },
      { label: 'Pool, 30,000 URLs from a generator', workload: 'pool', count: 30_000 },
      { label: 'Pool, 300,000 URLs from a generator', workload: 'pool', count: 300_000 },
      {
        label: `xml() of a 31 MB sitemap, in a heap of ${SMALL_HEAP} MB`,
        workload: 'sitemap',
        megabytes: 31,
        nodeFlags: [`--max-old-space-size=${SMALL_HEAP}`],
      },
    ].map((job) => ({ client: 'grequests', ...job })),
    // A process that outgrows its heap dies, which fails the run.
    targetsOf: ({ workload, heap }) =>
      workload === 'sitemap' ? atMost('heap after xml() of a 31 MB sitemap', heap, SMALL_HEAP, mebibytes) : [],
  }),
};
