import assert from 'node:assert/strict';
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { loadGrequests } from '../clients/grequests.mjs';
import { checkDocument, MiB } from '../payloads.mjs';
import { drainPool } from './pool.mjs';
import { prepareSitemap } from './sitemap.mjs';

const { fileUploadFromGlob, get, post, Session } = loadGrequests();

// No host name comes twice, so the warm-up leaves no socket for the timed run to reuse.
let host = 0;

async function repeat(times, work) {
  for (let done = 0; done < times; done++) await work();
}

// Each sets up for `count` units, untimed, and gives the work to time.
const dimensions = {
  responseBody(count, { origin, folder }) {
    writeFileSync(join(folder, 'www', 'body.bin'), Buffer.alloc(count * MiB, 'x'));
    return () => repeat(20, async () => assert.equal((await get(`${origin}/body.bin`)).bytes().length, count * MiB));
  },

  requestBody(count, { sink }) {
    const body = Buffer.alloc(count * MiB, 'x');
    return () => repeat(20, async () => assert.equal((await post(sink, { body })).json().bytes, body.length));
  },

  files(count, { sink, folder }) {
    const contents = Buffer.alloc(4096, 'x');
    const source = join(folder, `files-${count}`);
    mkdirSync(source, { recursive: true });
    for (let index = 0; index < count; index++) writeFileSync(join(source, `${index}.txt`), contents);
    return async () => {
      const response = await post(sink, { files: await fileUploadFromGlob(`${source}/*.txt`) });
      assert.ok(response.json().bytes > count * contents.length);
    };
  },

  async cookies(count, { origin }) {
    const session = new Session();
    for (let index = 0; index < count; index++) await session.cookieJar.setCookie(`c${index}=value`, origin);
    const call = async () => assert.equal((await session.get(`${origin}/cookies`)).string().split('; ').length, count);
    return () => repeat(200, call);
  },

  async hosts(count, { origin }) {
    const { port } = new URL(origin);
    let lookups = 0;
    function lookup(_name, { all }, callback) {
      lookups++;
      process.nextTick(callback, null, all ? [{ address: '127.0.0.1', family: 4 }] : '127.0.0.1', 4);
    }
    // Made-up names must never reach a real resolver.
    await get(`http://localhost:${port}/json`, { lookup, keepAlive: false });
    assert.ok(lookups > 0, 'The lookup option was ignored');

    const call = async () => checkDocument((await get(`http://h${host++}.localhost:${port}/json`, { lookup })).json());
    return () => repeat(count, call);
  },

  pool(count, { origin }) {
    return () => drainPool(count, (index) => `${origin}/json?n=${index}`);
  },

  perHost(count, { origin }) {
    const limits = { concurrency: 1e6, perHost: 4 };
    return () => drainPool(count, (index) => `${origin}/json?n=${index}`, { limits });
  },

  // A cookie with no Path belongs to the folder of the page that set it.
  crawl(count, { origin }) {
    return async () => {
      const session = new Session();
      const pageAt = (index) => session.get(`${origin}/pages/${index}/index.html`);
      for (let index = 0; index < count; index++) assert.equal((await pageAt(index)).string(), '');
      assert.equal((await pageAt(count - 1)).string(), 'visited=yes');
      await session.close();
    };
  },

  xml: prepareSitemap,
};

// Asks nginx, so the count does not depend on how the client keeps its sockets.
async function idleSockets(origin) {
  const status = await get(`${origin}/status`, { keepAlive: false });
  return Number(/Waiting: (\d+)/.exec(status.string())[1]);
}

export async function measure(job) {
  const { dimension, base, factor } = job;
  // Both sizes get the same warm-up: a cold small run would flatter the ratio.
  await repeat(3, await dimensions[dimension](base, job));
  const work = await dimensions[dimension](base * factor, job);
  const start = performance.now();
  await work();
  return { milliseconds: performance.now() - start, idle: await idleSockets(job.origin) };
}
