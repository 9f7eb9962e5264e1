// Many calls against a server that misbehaves at random. Prints its figures, and exits with 1 on any breach.
// Usage: node [--expose-gc] spec/soak/run.mjs [--calls 200000] [--seed 1] [--minutes 30]
// The seed fixes each call and the faults it meets; how calls interleave is up to the machine.
import { fork } from 'node:child_process';
import { getEventListeners, once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { Caller } from './caller.mjs';
import { activeHandles, liveMemory, openDescriptors, settledCount } from './leftovers.mjs';
import { planOf } from './plan.mjs';

const CONCURRENCY = 64;
const ROUNDS = 20;
const WARM_UP_ROUNDS = 5;
const MOST_GROWTH_MIB = 2;
const LONGEST_CALL = 60_000;

const { calls, seed, minutes } = readFlags({ calls: 200_000, seed: 1, minutes: 30 });
const breaches = [];
const breach = (text) => breaches.push(text);
const outcomes = {};
const inFlight = new Map();
const started = Date.now();

const folder = mkdtempSync(join(tmpdir(), 'grequests-soak-'));
const server = fork(new URL('server.mjs', import.meta.url), [seed, calls], { execArgv: [] });
server.on('exit', () => finish('the server died'));
process.on('exit', () => {
  server.kill();
  rmSync(folder, { recursive: true, force: true });
});
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => finish(`stopped by ${signal}`));
for (const event of ['unhandledRejection', 'warning'])
  process.on(event, (error) => breach(`${event}: ${error?.stack}`));
process.on('uncaughtException', (error) => finish(`uncaughtException: ${error?.stack}`));
setInterval(checkProgress, 1_000).unref();

const caller = new Caller((await once(server, 'message'))[0], folder, breach);
await caller.open();
show('soak', `${calls} calls, ${CONCURRENCY} at a time, seed ${seed}, Node ${process.version}`);
const descriptorsBefore = openDescriptors();

if (globalThis.gc) await callWatchingMemory();
else await callRange(0, calls);
const settled = Object.values(outcomes).reduce((sum, count) => sum + count, 0);
show('settled', `${settled} of ${calls} in ${Math.round((Date.now() - started) / 1000)} s`);
show('outcomes', listOf(outcomes));
await checkLeftovers();
const report = await askServer();
show('faults', listOf(report.faults));
report.breaches.forEach(breach);
finish();

function readFlags(defaults) {
  const options = Object.fromEntries(Object.keys(defaults).map((name) => [name, { type: 'string' }]));
  const flags = { ...defaults };
  for (const [name, value] of Object.entries(parseArgs({ options }).values)) {
    if (!/^[1-9]\d*$/.test(value)) throw new Error(`--${name} must be a whole number above 0`);
    flags[name] = Number(value);
  }
  return flags;
}

async function callRange(first, end) {
  let next = first;
  const work = async () => {
    for (let id = next++; id < end; id = next++) {
      inFlight.set(id, Date.now());
      const outcome = await caller.call(planOf(seed, id));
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
  if (growth > MOST_GROWTH_MIB) breach('the heap grew');
}

async function checkLeftovers() {
  const expectNone = async (name, count) => {
    const left = await settledCount(count);
    show(name, `${left} left`);
    if (left > 0) breach(`${name}: ${left} left`);
  };
  await expectNone('active handles', activeHandles);
  await expectNone('signal listeners', () => getEventListeners(caller.signal, 'abort').length);
  await expectNone('partial files', async () => (await caller.leftoverFiles()).length);
  await caller.close();
  await expectNone("sessions' sockets", async () => (await askServer()).ofSessions);
  // One-off calls keep warm connections until the server closes them.
  await expectNone('sockets', async () => (await askServer({ closeIdle: true })).sockets);
  await expectNone('descriptors', () => openDescriptors() - descriptorsBefore);
}

function checkProgress() {
  if (Date.now() - started > minutes * 60_000) finish(`the run took over ${minutes} minutes`);
  for (const [id, since] of inFlight) {
    if (Date.now() - since > LONGEST_CALL) finish(`call ${id} never settled\n    ${JSON.stringify(planOf(seed, id))}`);
  }
}

async function askServer(message = {}) {
  server.send(message);
  return (await once(server, 'message'))[0];
}

function listOf(counts) {
  const entries = Object.entries(counts).sort(([, one], [, other]) => other - one);
  return entries.map((entry) => entry.join(' ')).join(', ');
}

function show(name, value) {
  console.log(`${name.padEnd(18)} ${value}`);
}

function finish(lastBreach) {
  if (lastBreach) breaches.unshift(lastBreach);
  show('breaches', breaches.length);
  for (const text of breaches.slice(0, 20)) console.log(`  ${text}`);
  process.exit(breaches.length > 0 ? 1 : 0);
}
