import { existsSync, writeFileSync } from 'node:fs';
import { prepareBaseline } from './baseline.mjs';
import { isOwn } from './clients/index.mjs';
import { parseFlags, usage } from './flags.mjs';
import { installPeers } from './peers.mjs';
import { chart } from './report/chart.mjs';
import { describeSetup } from './report/setup.mjs';
import { targetTable } from './report/targets.mjs';
import { createRunner } from './rounds.mjs';
import { createScratch } from './scratch.mjs';
import { startNginx } from './servers/nginx.mjs';
import { startSink } from './servers/sink.mjs';

async function main() {
  const flags = parseFlags(process.argv.slice(2));
  if (flags.help) return console.log(usage);
  if (flags.clients.some(isOwn) && !existsSync(new URL('../../dist/index.js', import.meta.url))) {
    throw new Error('dist/index.js is missing: run `npm run build` first.');
  }
  installPeers();

  const setup = describeSetup(flags.node);
  const scratch = createScratch();
  const servers = { ...(await startNginx(scratch)), sink: await startSink() };
  const baseline = flags.clients.includes('baseline') ? prepareBaseline(scratch, flags.baseline) : undefined;
  const compare = createRunner({ flags, scratch, shared: { ...servers, baseline } });
  const context = { compare, flags, scratch, baseline, nodeMajor: setup.nodeMajor };

  console.log(`${setup.software}\n\n${setup.hardware}\n`);
  console.log(
    'Figures are medians of interleaved rounds, a process for each client. A ratio is the median of those within ' +
      'each round. Spread is the interquartile range over the median.\n',
  );
  const reports = [];
  for (const scenario of flags.scenarios) {
    const skipped = (flags.brief && scenario.others) || [];
    const clients = scenario.clients.filter((client) => flags.clients.includes(client) && !skipped.includes(client));
    if (clients.length === 0) continue;
    const report = { title: scenario.title, ...(await scenario.run({ ...context, clients })) };
    console.log(`### ${report.title}\n\n${report.table}\n`);
    reports.push(report);
  }

  if (reports.some((report) => report.targets.length > 0)) console.log(`### Targets\n\n${targetTable(reports)}`);
  if (flags.chart) writeFileSync(flags.chart, chart(reports, setup.caption));
  console.error(`\nIt took ${Math.round(process.uptime())} s.`);
}

try {
  await main();
} catch (error) {
  console.error(error.message);
  process.exitCode = 1;
}
// Exiting is what stops the servers and removes the scratch folder.
process.stdout.write('', () => process.exit());
