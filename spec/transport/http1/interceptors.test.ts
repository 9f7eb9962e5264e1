import { get, post } from 'grequests';
import nock from 'nock';
import { afterAll, expect, onTestFinished, test, vi } from 'vitest';
import { ca } from '../../support/certificates';
import { failureOf } from '../../support/outcomes';
import { serveProxy } from '../../support/proxy';
import { closedPort, lookup, serve } from '../../support/servers';
import { serveSilence, untilClosed } from '../peers';

afterAll(() => nock.restore());

test.each(['connect', 'read'])("a mock's delay runs into the %s timeout", async (phase) => {
  const url = `http://app.test:${await closedPort()}`;
  nock(url).get('/').delay(20_000).reply(200);
  onTestFinished(() => nock.abortPendingRequests());
  expect(await failureOf(get(url, { lookup, timeouts: { [phase]: 30 } }))).toMatchObject({ phase });
});

test.each([
  ['http', false],
  ['https', false],
  ['http', true],
  ['https', true],
])('an %s call that is let through keeps its settings (proxy: %s)', async (protocol, proxied) => {
  const server = await serve((request, response) => response.end(request.body), { protocol });
  const proxy = await serveProxy();
  const warned = vi.spyOn(process, 'emitWarning');
  onTestFinished(() => warned.mockRestore());
  const options = { lookup, tls: { ca }, proxies: proxied && { all: proxy.url }, body: Buffer.alloc(3 << 20) };
  expect((await post(`${protocol}://app.test:${server.port}`, options)).length).toBe(3 << 20);
  expect(proxy.requests).toHaveLength(Number(proxied));
  expect(warned).not.toHaveBeenCalled();
});

test('a call that is let through fails as any other, and leaves no socket', async () => {
  const [untrusted, silent] = [await serve(undefined, { protocol: 'https' }), await serveSilence()];
  expect((await failureOf(get(untrusted.url))).code).toBe('ERR_TLS');
  for (const scheme of ['http', 'https']) {
    expect((await failureOf(get(`${scheme}://127.0.0.1:${silent.port}`, { timeouts: 100 }))).phase).toBe('total');
  }
  await untilClosed(silent);
});
