import { figure, percent, table, times } from '../report/markdown.mjs';
import { summarise } from '../report/statistics.mjs';
import { atMost } from '../report/targets.mjs';

// Ten times the time, and a fifth more for noise.
const IN_STEP = 12;

// Bodies stay under 32 MiB: above that malloc maps fresh pages for each, and page faults outweigh the client.
const dimensions = [
  { dimension: 'responseBody', label: 'MiB of response body', base: 2 },
  { dimension: 'requestBody', label: 'MiB of request body', base: 2 },
  { dimension: 'files', label: 'files in one upload', base: 100 },
  { dimension: 'cookies', label: 'cookies in the jar', base: 50 },
  { dimension: 'hosts', label: 'hosts', base: 300 },
  { dimension: 'pool', label: 'URLs through a Pool', base: 3000 },
  { dimension: 'perHost', label: 'URLs waiting in a Pool with perHost', base: 1800, isTarget: true },
  { dimension: 'crawl', label: 'pages that each set a cookie on their own path', base: 300, isTarget: true },
  { dimension: 'xml', label: 'MB of XML', base: 3.1, isTarget: true },
];

export const scaling = {
  title: 'Ten times the input',
  clients: ['grequests'],
  async run({ compare }) {
    const rows = [];
    const targets = [];
    for (const { dimension, label, base, isTarget } of dimensions) {
      const jobs = [1, 10].map((factor) => ({ workload: 'scaling', client: 'grequests', dimension, base, factor }));
      const results = await compare(label, jobs);
      const [small, large] = results.map(({ samples }) => summarise(samples, 'milliseconds'));
      const idle = results.map(({ samples }) => summarise(samples, 'idle').max);
      const growth = large.median / small.median;

      rows.push([
        `${figure(base, Number.isInteger(base) ? 0 : 1)} → ${figure(base * 10)} ${label}`,
        `${figure(small.median, 1)} → ${figure(large.median, 1)}`,
        `${percent(small.spread)} → ${percent(large.spread)}`,
        idle.map((count) => figure(count)).join(' → '),
        times(growth),
      ]);
      if (isTarget) targets.push(...atMost(`time, ${label}`, growth, IN_STEP));
    }
    return { table: table(['input', 'ms', 'spread', 'idle sockets left', 'growth'], rows), targets };
  },
};
