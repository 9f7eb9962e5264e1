import { figure, percent, table, times } from '../report/markdown.mjs';
import { summarise } from '../report/statistics.mjs';
import { atMost } from '../report/targets.mjs';

// Bodies stay under 32 MiB: above that malloc maps fresh pages for each, and page faults outweigh the client.
const dimensions = [
  { dimension: 'responseBody', label: 'MiB of response body', base: 2 },
  { dimension: 'requestBody', label: 'MiB of request body', base: 2 },
  { dimension: 'files', label: 'files in one upload', base: 100 },
  { dimension: 'cookies', label: 'cookies in the jar', base: 50 },
  { dimension: 'hosts', label: 'hosts', base: 300 },
  { dimension: 'pool', label: 'URLs through a Pool', base: 3000 },
];

export const scaling = {
  title: 'Ten times the input',
  clients: ['grequests'],
  async run({ compare }) {
    const rows = [];
    const targets = [];
    for (const { dimension, label, base } of dimensions) {
      const jobs = [1, 10].map((factor) => ({ workload: 'scaling', client: 'grequests', dimension, base, factor }));
      const results = await compare(label, jobs);
      const [small, large] = results.map(({ samples }) => summarise(samples, 'milliseconds'));
      const idle = results.map(({ samples }) => summarise(samples, 'idle').max);
      const growth = large.median / small.median;

      rows.push([
        `${figure(base)} → ${figure(base * 10)} ${label}`,
        `${figure(small.median, 1)} → ${figure(large.median, 1)}`,
        `${percent(small.spread)} → ${percent(large.spread)}`,
        idle.map((count) => figure(count)).join(' → '),
        times(growth),
      ]);
      targets.push(...atMost(`time, ${label}`, growth, 12));
      // A pool with no bound keeps a socket for every host.
      if (dimension === 'hosts') {
        targets.push(...atMost(`idle sockets after ${figure(base * 10)} hosts`, idle[1], (base * 10) / 2, figure));
      }
    }
    return { table: table(['input', 'ms', 'spread', 'idle sockets left', 'growth'], rows), targets };
  },
};
