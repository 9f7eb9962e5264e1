import { withLargeFile } from '../large-file.mjs';
import { GiB } from '../payloads.mjs';
import { figure, mebibytes, percent, table, times } from '../report/markdown.mjs';
import { summarise } from '../report/statistics.mjs';
import { atMost } from '../report/targets.mjs';
import { labelOf, nodeClients } from './clients.mjs';

function transferScenario(title, workload) {
  return {
    title,
    clients: [...nodeClients, 'curl'],
    async run({ clients, compare, scratch }) {
      const jobsFor = (file) => clients.map((client) => ({ workload, client, file }));
      const results = await withLargeFile(scratch, GiB, (file) => compare(title, jobsFor(file)));
      const rows = results.map(({ client, samples }) => ({
        client,
        ...summarise(samples, 'milliseconds'),
        // For curl the worker's own size says nothing.
        peak: client === 'curl' ? NaN : summarise(samples, 'peak').max,
      }));
      const own = rows.find(({ client }) => client === 'grequests');
      const [best] = rows
        .filter((row) => row !== own && row.client !== 'curl' && row.median > 0)
        .sort((a, b) => a.median - b.median);

      return {
        table: table(
          ['client', 'ms', 'spread', 'highest peak RSS', 'grequests ÷ client'],
          rows.map(({ client, median, spread, peak }) => [
            labelOf(client),
            figure(median),
            percent(spread),
            mebibytes(peak),
            times(own?.median / median),
          ]),
        ),
        targets: [
          ...atMost(`time ÷ the best Node peer's (${labelOf(best?.client)})`, own?.median / best?.median, 1),
          ...atMost('peak RSS', own?.peak, 150, mebibytes),
        ],
      };
    },
  };
}

export const transfers = {
  download: transferScenario('1 GiB download to disk', 'download'),
  upload: transferScenario('1 GiB multipart upload', 'upload'),
};
