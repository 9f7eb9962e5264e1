import { figure, percent, table, times } from '../report/markdown.mjs';
import { ratioTo, summarise } from '../report/statistics.mjs';
import { atLeast } from '../report/targets.mjs';
import { labelOf, nodeClients } from './clients.mjs';

// The JIT needs about two seconds: after one, the larger clients run at little over half their speed.
const WARM_UP_SECONDS = 2.5;
// A shared machine changes speed from second to second, so the rounds are short and many.
const ROUNDS_FACTOR = 15;

const usualLeads = { undici: 1, got: 4, axios: 4 };

function rateScenario(title, job, { clients = nodeClients, leads = usualLeads } = {}) {
  return {
    title,
    clients,
    async run({ clients, compare, flags }) {
      const jobs = clients.map((client) => ({
        workload: 'rate',
        staysWarm: true,
        client,
        inFlight: 32,
        seconds: flags.seconds,
        ...job,
      }));
      const warmUp = Math.ceil(WARM_UP_SECONDS / flags.seconds);
      const results = await compare(title, jobs, warmUp + flags.rounds * ROUNDS_FACTOR);
      const rows = results.map(({ client, samples }) => ({ client, ...summarise(samples.slice(warmUp), 'rate') }));
      const lead = (peer) => ratioTo(peer, rows);
      return {
        table: table(
          ['client', 'requests/s', 'spread', 'grequests ÷ client'],
          rows.map((row) => [labelOf(row.client), figure(row.median), percent(row.spread), times(lead(row.client))]),
        ),
        targets: Object.entries(leads).flatMap(([peer, goal]) => atLeast(`rate ÷ ${peer}'s`, lead(peer), goal)),
        rates: rows.filter((row) => row.median > 0).map((row) => ({ label: labelOf(row.client), rate: row.median })),
      };
    },
  };
}

export const rates = {
  get: rateScenario('JSON GET, 32 in flight', { route: '/json' }),
  serial: rateScenario('JSON GET, one at a time', { route: '/json', inFlight: 1 }),
  gzip: rateScenario('gzip GET, 32 in flight', { route: '/gzip' }),
  post: rateScenario('JSON POST, 32 in flight', { route: '/post' }),
  https: rateScenario('HTTPS GET, 32 in flight', { route: '/json', secure: true }),
  session: rateScenario(
    'Session with five cookies, 32 in flight',
    { route: '/session' },
    { clients: ['grequests', 'got', 'superagent'], leads: { got: 4, superagent: 1.3 } },
  ),
};
