import { parseArgs } from 'node:util';
import { coldStart } from './scenarios/cold-start.mjs';
import { memory } from './scenarios/memory.mjs';
import { rates } from './scenarios/rates.mjs';
import { scaling } from './scenarios/scaling.mjs';
import { transfers } from './scenarios/transfers.mjs';

const scenarios = { ...rates, ...transfers, 'cold-start': coldStart, scaling, memory };
const scenarioNames = Object.keys(scenarios);
const clientNames = [...new Set(Object.values(scenarios).flatMap((scenario) => scenario.clients))];

export const usage = `Usage: npm run bench -- [flags]

  --only a,b     ${scenarioNames.join(', ')} (default: all but memory)
  --clients a,b  ${clientNames.join(', ')} (default: all)
  --rounds N     rounds for each client (default: 3; request rates run 15 times as many, cold-start 5 times, memory one)
  --seconds N    length of a request-rate round (default: 0.1)
  --node PATH    the Node binary that runs the clients (default: this one)
  --chart FILE   write the request rates as an SVG bar chart

The exit code is 1 when a client fails or gets a wrong body. A missed target is only reported.`;

export function parseFlags(args) {
  const { values } = parseArgs({
    args,
    options: {
      only: { type: 'string', default: scenarioNames.filter((name) => name !== 'memory').join() },
      clients: { type: 'string', default: clientNames.join() },
      rounds: { type: 'string', default: '3' },
      seconds: { type: 'string', default: '0.1' },
      node: { type: 'string', default: process.execPath },
      chart: { type: 'string' },
      help: { type: 'boolean', short: 'h' },
    },
  });
  const only = choices('--only', values.only, scenarioNames);
  const clients = choices('--clients', values.clients, clientNames);
  const rounds = Number(values.rounds);
  const seconds = Number(values.seconds);

  if (!Number.isInteger(rounds) || rounds < 1) throw new Error('--rounds takes a whole number, 1 or more.');
  if (!Number.isFinite(seconds) || seconds <= 0) throw new Error('--seconds takes a number above 0.');
  if (values.chart && !only.some((name) => name in rates)) {
    throw new Error(`--chart needs a request-rate scenario: ${Object.keys(rates).join(', ')}.`);
  }
  return { ...values, scenarios: only.map((name) => scenarios[name]), clients, rounds, seconds };
}

function choices(flag, list, known) {
  const names = list.split(',');
  const unknown = names.find((name) => !known.includes(name));
  if (unknown !== undefined) throw new Error(`${flag}: "${unknown}" is not one of ${known.join(', ')}.`);
  return names;
}
