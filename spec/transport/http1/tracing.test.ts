import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import http from 'node:http';
import { get, request } from 'grequests';
import { expect, onTestFinished, test, vi } from 'vitest';
import { runScript } from '../../support/script';
import { serve } from '../../support/servers';

/** Wraps `http.request` as tracers do: it copies the headers as an object, and adds its own. */
function trace(extra = {}) {
  const original = http.request;
  const wrapper = vi.spyOn(http, 'request');
  wrapper.mockImplementation((options) => original({ ...options, headers: { ...options.headers, ...extra } }));
  onTestFinished(() => wrapper.mockRestore());
}

test.each([
  ['GET', { headers: { 'x-MiXed': 'caf\xe9', Accept: ['a/b', 'c/d'] } }],
  ['GET', { headers: { Cookie: ['a=1', 'b=2'] } }],
  ['GET', { host: 'shop.test', headers: { Connection: 'close' } }],
  ['GET', { body: 'query' }],
  ['POST', { json: { tea: 'séncha' } }],
  ['POST', {}],
  ['PROPFIND', {}],
  ['PUT', { body: 'chunks', headers: { 'Transfer-Encoding': 'chunked' } }],
])('%s with %j is the same on the wire under a tracer', async (method, options) => {
  const server = await serve();
  await request(method, server.url, options);
  trace();
  await request(method, server.url, options);
  const [plain, traced] = server.requests.map(({ rawHeaders, body }) => ({ rawHeaders, body }));
  expect(traced).toEqual(plain);
});

test('a wrapper of http.request can add a header', async () => {
  const server = await serve();
  trace({ traceparent: '00-1-2-01' });
  await get(server.url);
  expect(server.requests[0].headers).toMatchObject({ traceparent: '00-1-2-01', accept: '*/*' });
});

test('a wrapper that came before the package can set a header on the request', async () => {
  const server = await serve();
  const { stderr } = await runScript(`
    const http = require('node:http'), original = http.request;
    http.request = function request(...args) { return original(...args).setHeader('traceparent', 'early'); };
    for (const file in require.cache) delete require.cache[file];
    await require(process.env.GREQUESTS_BUILD).get('${server.url}');`);
  expect(stderr).toBe('');
  expect(server.requests[0].headers.traceparent).toBe('early');
});

test("a subscriber to Node's channel can read the headers", async () => {
  const server = await serve();
  const seen = [];
  const note = (message) => seen.push(message.request.getHeader('accept'));
  subscribe('http.client.request.start', note);
  onTestFinished(() => void unsubscribe('http.client.request.start', note));
  await get(server.url);
  expect(seen).toEqual(['*/*']);
});

test("calls on warm connections finish under a test's fake clock", async () => {
  const server = await serve((incoming, response) => response.end(incoming.url));
  const { stdout } = await runScript(`
    const wave = () => Promise.all(Array.from({ length: 20 }, async (_, at) => (await grequests.get('${server.url}/' + at)).string()));
    await wave();
    globalThis.setImmediate = require('node:timers').setImmediate = () => {};
    console.log((await wave()).join(''));`);
  expect(stdout.trim()).toBe(Array.from({ length: 20 }, (_, at) => `/${at}`).join(''));
  expect(server.connections).toBe(20);
});
