import { figure, mebibytes, percent, table, times } from '../report/markdown.mjs';
import { ratio } from '../report/statistics.mjs';
import { atMost } from '../report/targets.mjs';
import { measureRates } from './rates.mjs';

// Two rates within a tenth of each other are a tie.
const SAME_COST = 1.1;
// Compiled code and idle connections, in MiB. It must do for every `maxSize`.
const FIXED_OVERHEAD = 4;

const hitCost = {
  title: 'A cache hit, by the number of entries',
  clients: ['grequests-cache'],
  async run(context) {
    const jobs = [
      { label: '100', entries: 100, asked: 100 },
      { label: '100,000, of which 100 are asked for', entries: 100_000, asked: 100 },
      { label: '100,000, all asked for', entries: 100_000, asked: 100_000 },
    ].map((job) => ({ client: 'grequests-cache', workload: 'cache-hits', ...job }));
    const rows = await measureRates(this.title, jobs, context);
    const cost = (row) => ratio(rows[0], row);
    return {
      table: table(
        ['entries', 'µs a hit', 'spread', 'cost ÷ that with 100'],
        rows.map((row) => [row.label, figure(1e6 / row.median, 1), percent(row.spread), times(cost(row))]),
      ),
      targets: rows.slice(1).flatMap((row) => atMost(`cost with ${row.label} ÷ with 100`, cost(row), SAME_COST)),
    };
  },
};

const heldMemory = {
  title: 'Memory held by a full cache',
  clients: ['grequests-cache'],
  async run({ compare }) {
    const common = { client: 'grequests-cache', workload: 'cache-memory', nodeFlags: ['--expose-gc'] };
    const jobs = [
      { maxSize: 8, bodySize: 1024 },
      { maxSize: 32, bodySize: 1024 },
      { maxSize: 32, bodySize: 100 * 1024 },
    ].map((job) => ({ ...common, ...job }));
    const rows = (await compare(this.title, jobs, 1)).map(({ maxSize, bodySize, samples: [sample] }) => ({
      label: `maxSize ${maxSize} MiB, bodies of ${bodySize / 1024} KiB`,
      maxSize,
      held: sample?.held,
    }));
    return {
      table: table(
        ['after bodies of twice its size', 'heap and buffers held'],
        rows.map(({ label, held }) => [label, figure(held, 1, ' MiB')]),
      ),
      targets: rows.flatMap(({ label, held, maxSize }) => atMost(label, held, maxSize + FIXED_OVERHEAD, mebibytes)),
    };
  },
};

export const cacheSize = { 'cache-entries': hitCost, 'cache-memory': heldMemory };
