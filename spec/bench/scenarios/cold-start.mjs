import { nodeVersionOf, undiciFor } from '../peers.mjs';
import { figure, percent, table, times } from '../report/markdown.mjs';
import { ratioTo, summarise } from '../report/statistics.mjs';
import { atMost } from '../report/targets.mjs';
import { labelOf, nodeClients } from './clients.mjs';

const shares = { got: 1 / 3, axios: 1 / 3, undici: 1 / 3, fetch: 1 };

export const coldStart = {
  title: 'Load and first GET',
  clients: nodeClients,
  async run({ clients, compare, flags }) {
    const undici = undiciFor(nodeVersionOf(flags.node));
    const jobs = clients.map((client) => ({ script: 'workloads/cold-start.cjs', client, undici }));
    // One unrecorded round brings every package into the disk cache. The rest are short and noisy, so there are more.
    await compare(this.title, jobs, 1);
    const results = await compare(this.title, jobs, flags.rounds * 5);
    const rows = results.map(({ client, samples }) => ({ client, ...summarise(samples, 'milliseconds') }));
    const share = (peer) => ratioTo(peer, rows);

    return {
      table: table(
        ['client', 'ms', 'spread', 'grequests ÷ client'],
        rows.map((row) => [labelOf(row.client), figure(row.median, 1), percent(row.spread), times(share(row.client))]),
      ),
      targets: Object.entries(shares).flatMap(([peer, goal]) => atMost(`time ÷ ${labelOf(peer)}'s`, share(peer), goal)),
    };
  },
};
