// What the smoke program talks to, and what it must report.
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { expect } from 'vitest';
import { ca } from '../support/certificates';
import { temporaryFolder } from '../support/files';
import { serveProxy } from '../support/proxy';
import { closedPort, serve } from '../support/servers';
import { serveSocks } from '../support/socks';

const EXPECTED = {
  query: '/echo?q=a&q=b',
  json: '{"at":"1970-01-01T00:00:00.000Z"}',
  bytes: 'hi',
  https: 'hello',
  refusedCertificate: 'ERR_TLS',
  refusedPin: 'ERR_TLS',
  refusedConnection: ['ConnectionError', 'ECONNREFUSED'],
  http2: '2.0',
  gzip: 'unzipped',
  charset: '東京',
  xml: { a: { '@id': '1', '#text': '007' } },
  cookies: 'id=7',
  upload: '2000000',
  uploadOverHttp2: '2000000',
  formData: ['note.txt', 'a note'],
  glob: ['leaf.png', 'image/png', 'a leaf'],
  forwarded: 'hello',
  tunnelled: 'hello',
  socks: 'hello',
  totalTimeout: 'ERR_TIMEOUT',
  readTimeout: 'ERR_TIMEOUT',
  retry: 'at last',
  abort: 'ERR_ABORTED',
  reuse: true,
  stream: ['one', 'twö'],
  download: 'a report',
  pool: ['hello', 'hello'],
  throttle: ['hello', 'hello'],
  fetch: [200, 'sent'],
  events: ['one', 'two'],
  cache: ['hit', 'hit'],
  har: true,
  publicOnly: ['ERR_BLOCKED_ADDRESS', 'hello'],
  refreshingAuth: 'Bearer token',
  socketEngine: ['unzipped', '2000000'],
};

function createHandler() {
  let hasFailed = false;
  const routes = {
    hello: () => [200, {}, 'hello'],
    echo: ({ url, body, headers: { cookie, authorization } }) => [
      200,
      {},
      JSON.stringify({ url, cookie, authorization, body: String(body) }),
    ],
    count: ({ body }) => [200, {}, String(body.length)],
    port: ({ socket }) => [200, {}, String(socket.remotePort)],
    gzip: () => [200, { 'Content-Encoding': 'gzip' }, gzipSync('unzipped')],
    'shift-jis': () => [200, { 'Content-Type': 'text/plain; charset=Shift_JIS' }, Buffer.from('938c8b9e', 'hex')],
    xml: () => [200, {}, '<a id="1">007</a>'],
    login: () => [303, { 'Set-Cookie': 'id=7', Location: '/echo' }, ''],
    lines: () => [200, {}, 'one\ntwö\n'],
    events: () => [200, { 'Content-Type': 'text/event-stream' }, 'data: one\n\ndata: two\n\n'],
    named: () => [200, { 'Content-Disposition': 'attachment; filename="report.txt"' }, 'a report'],
    // A fake clock is far from the server's.
    fresh: () => [200, { 'Cache-Control': 'max-age=1000000000' }, 'fresh'],
    'fails-once': () => (hasFailed ? [200, {}, 'at last'] : ((hasFailed = true), [503, {}, ''])),
  };
  return (request, response) => {
    const [status, headers, body] = routes[/[\w-]+/.exec(request.url)[0]]?.(request) ?? [];
    if (status) response.writeHead(status, headers).end(body);
  };
}

/** Starts the servers, and has `start(settings)` run the smoke program. `except` has what that host does otherwise. */
export async function expectSmokeToPass(start, except = {}) {
  const handler = createHandler();
  const [http, https, h2] = await Promise.all(['http', 'https', 'h2'].map((protocol) => serve(handler, { protocol })));
  const [proxy, socks, folder] = [await serveProxy(), await serveSocks(), temporaryFolder()];
  const urls = Object.entries({ http, https, h2, proxy, socks }).map(([name, { url }]) => [name, url]);
  const closed = `http://127.0.0.1:${await closedPort()}`;
  const settings = JSON.stringify({ ...Object.fromEntries(urls), closed, ca, folder });
  const failure = await start(settings, folder).then(
    () => undefined,
    (error) => error.message,
  );

  // What it had done by the time it crashed or hung tells the most.
  const saved = join(folder, 'results.json');
  const results = existsSync(saved) ? JSON.parse(readFileSync(saved, 'utf8')) : {};
  expect({ ...results, failure }).toEqual({ ...EXPECTED, ...except });
  expect(proxy.requests.map(({ url }) => Number(/:(\d+)/.exec(url)[1]))).toEqual([http.port, https.port]);
  expect(socks.requests).toEqual([{ host: '127.0.0.1', port: http.port }]);
  expect(http.requests.filter(({ url }) => url === '/fresh')).toHaveLength(2);
}
