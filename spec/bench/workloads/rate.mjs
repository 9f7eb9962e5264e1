import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { checkDocument, document } from '../payloads.mjs';

// The JIT needs about two seconds: after one, the larger clients run at little over half their speed.
const WARM_UP_SECONDS = 2;
// Connections may have closed while the other clients had their turn.
const RECONNECT_SECONDS = 0.15;

let call;

export async function measure(job) {
  const seconds = call ? RECONNECT_SECONDS : WARM_UP_SECONDS;
  call ??= await prepareCall(job);
  assert.deepEqual(await call(), document);
  await callsPerSecond(call, { ...job, seconds });
  return { rate: await callsPerSecond(call, job) };
}

async function prepareCall({ client: name, route, secure, origin, secureOrigin, certificate }) {
  const { createClient } = await import(`../clients/${name}.mjs`);
  const client = createClient({ ca: secure ? readFileSync(certificate, 'utf8') : undefined, gzip: route === '/gzip' });
  const url = (secure ? secureOrigin : origin) + route;

  if (route === '/post') return () => client.post(url, document);
  if (route !== '/session') return () => client.get(url);
  const get = client.session();
  await get(`${origin}/login`);
  return () => get(url);
}

async function callsPerSecond(call, { inFlight, seconds }) {
  const start = performance.now();
  const deadline = start + seconds * 1000;
  let calls = 0;
  async function lane() {
    while (performance.now() < deadline) {
      checkDocument(await call());
      calls++;
    }
  }
  await Promise.all(Array.from({ length: inFlight }, lane));
  return (calls * 1000) / (performance.now() - start);
}
