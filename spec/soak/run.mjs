// Many calls against a server that misbehaves at random. Prints its figures, and exits with 1 on any breach.
// Usage: node [--expose-gc] spec/soak/run.mjs [--calls 200000] [--seed 1] [--minutes 30] [--engine node:http|socket|both]
//   [--examples 5, of each rule that is broken]
// GREQUESTS_BUILD names another build's index.js to run in place of this one's.
// The seed fixes each call and the faults it meets; how calls interleave is up to the machine.
import { getEventListeners } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { Caller } from './client/caller.mjs';
import { episodeOf, runEpisode } from './client/episodes.mjs';
import { activeHandles, liveMemory, openDescriptors, settledCount } from './client/leftovers.mjs';
import { startServer } from './client/server-process.mjs';
import { ENGINES, planOf } from './plan.mjs';

const CONCURRENCY = 64;
const ROUNDS = 20;
const WARM_UP_ROUNDS = 5;
const MOST_GROWTH_MIB = 2;
const LONGEST_CALL = 60_000;

const { calls, seed, minutes, examples, engines } = readFlags();
const breaches = {};
const breach = (rule, text) => (breaches[rule] ??= []).push(text);
const outcomes = {};
const inFlight = new Map();
const started = Date.now();

const folder = mkdtempSync(join(tmpdir(), 'grequests-soak-'));
process.on('exit', () => rmSync(folder, { recursive: true, force: true }));
const server = await startServer(seed, () => finish('the server died'));
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => finish(`stopped by ${signal}`));
for (const event of ['unhandledRejection', 'warning']) process.on(event, (error) => breach(event, error?.stack));
process.on('uncaughtException', (error) => finish(`uncaughtException: ${error?.stack}`));
setInterval(checkProgress, 1_000).unref();

const caller = new Caller(server, folder, breach);
await caller.open();
show(
  'soak',
  `${calls} calls, ${CONCURRENCY} at a time, seed ${seed}, ${engines.join(' and ')}, Node ${process.version}`,
);
const descriptorsBefore = openDescriptors();

if (globalThis.gc) await callWatchingMemory();
else await callRange(0, calls);
const settled = Object.values(outcomes).reduce((sum, count) => sum + count, 0);
show('settled', `${settled} of ${calls} in ${Math.round((Date.now() - started) / 1000)} s`);
show('outcomes', listOf(outcomes));
await checkLeftovers();
const audit = await server.ask('audit');
show('behaviours', listOf(audit.behaviours));
show('ledger', `${audit.requests} requests of ${audit.calls} calls`);
for (const [rule, text] of audit.breaches) breach(rule, text);
finish();

function readFlags() {
  const defaults = { calls: '200000', seed: '1', minutes: '30', examples: '5', engine: 'both' };
  const options = Object.entries(defaults).map(([name, value]) => [name, { type: 'string', default: value }]);
  const { engine, ...numbers } = parseArgs({ options: Object.fromEntries(options) }).values;
  if (![...ENGINES, 'both'].includes(engine)) throw new Error(`--engine must be ${ENGINES.join(', ')} or both`);
  const flags = { engines: engine === 'both' ? ENGINES : [engine] };
  for (const [name, value] of Object.entries(numbers)) {
    if (!/^[1-9]\d*$/.test(value)) throw new Error(`--${name} must be a whole number above 0`);
    flags[name] = Number(value);
  }
  return flags;
}

async function callRange(first, end) {
  let next = first;
  const work = async () => {
    for (let id = next++; id < end; id = next++) {
      const episode = episodeOf(seed, id, engines);
      const plan = episode ?? planOf(seed, id, engines);
      inFlight.set(id, { plan, since: Date.now() });
      const outcome = await (episode ? runEpisode(episode, { seed, caller, server, folder }) : caller.call(plan));
      inFlight.delete(id);
      outcomes[outcome] = (outcomes[outcome] ?? 0) + 1;
    }
  };
  await Promise.all(Array.from({ length: CONCURRENCY }, work));
}

async function callWatchingMemory() {
  const samples = [];
  const boundary = (round) => Math.floor((calls * round) / ROUNDS);
  for (let round = 0; round < ROUNDS; round++) {
    await callRange(boundary(round), boundary(round + 1));
    samples.push(await liveMemory());
    show(`${boundary(round + 1)} calls`, `${samples.at(-1).toFixed(1)} MiB live`);
  }
  // Idle connections come and go, so it is the floor that must not rise.
  const [early, late] = [samples.slice(WARM_UP_ROUNDS - 1, WARM_UP_ROUNDS + 2), samples.slice(-3)];
  const growth = Math.min(...late) - Math.min(...early);
  show('heap growth', `${growth.toFixed(2)} MiB after warm-up (at most ${MOST_GROWTH_MIB})`);
  if (growth > MOST_GROWTH_MIB) breach('nothing left', 'the heap grew');
}

async function checkLeftovers() {
  const expectNone = async (name, count, describe) => {
    const left = await settledCount(count);
    show(name, `${left} left`);
    if (left > 0) breach('nothing left', [`${name}: ${left}`, ...((await describe?.()) ?? [])].join('\n      '));
  };
  const expectNoSockets = (name, options) => {
    const list = () => server.ask('listSockets', options);
    return expectNone(name, async () => (await list()).length, list);
  };
  await expectNone('active handles', activeHandles, () => process.getActiveResourcesInfo());
  await expectNone('signal listeners', () => getEventListeners(caller.signal, 'abort').length);
  await expectNone('partial files', async () => (await caller.leftoverFiles()).length);
  await caller.close();
  await expectNoSockets("sessions' sockets", { ofSessions: true });
  // One-off calls keep warm connections until the server closes them.
  await expectNoSockets('sockets', { closeIdle: true });
  await expectNone('descriptors', () => openDescriptors() - descriptorsBefore);
}

function checkProgress() {
  if (Date.now() - started > minutes * 60_000) finish(`the run took over ${minutes} minutes`);
  for (const [id, { plan, since }] of inFlight) {
    if (Date.now() - since > LONGEST_CALL) finish(`call ${id} never settled\n      ${JSON.stringify(plan)}`);
  }
}

function listOf(counts) {
  const entries = Object.entries(counts).sort(([, one], [, other]) => other - one);
  return entries.map((entry) => entry.join(' ')).join(', ');
}

function show(name, value) {
  console.log(`${name.padEnd(18)} ${value}`);
}

function finish(interruption) {
  if (interruption) breach('runs to its end', interruption);
  const total = Object.values(breaches).flat().length;
  show('breaches', total);
  for (const [rule, texts] of Object.entries(breaches)) {
    console.log(`  ${rule}: ${texts.length}`);
    for (const text of texts.slice(0, examples)) console.log(`    ${text}`);
  }
  process.exit(total > 0 ? 1 : 0);
}
