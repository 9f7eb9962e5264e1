import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { checkDocument, document } from '../payloads.mjs';

// The other clients have had the processor and its caches since the last turn.
const LEAD_IN_SECONDS = 0.02;

let call;

export async function measure(job) {
  call ??= await prepareCall(job);
  assert.deepEqual(await call(), document);
  await callsPerSecond(call, { ...job, seconds: LEAD_IN_SECONDS });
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
