import { getEventListeners } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { get, post } from 'grequests';
import { describe, expect, test } from 'vitest';
import { ca } from '../support/certificates';
import { failureOf } from '../support/outcomes';
import { serveProxy } from '../support/proxy';
import { TRANSPORTS } from '../support/routes';
import { serve, serveRaw } from '../support/servers';
import { serveSocks } from '../support/socks';
import { openSession, READERS, serveSilence, until, untilClosed } from './peers';

const secure = ({ port }) => `https://127.0.0.1:${port}`;

// Each way in which a connection can stall: the timeout that covers it, and the call to make of a silent peer.
const STALLS = [
  ['a TLS handshake', 'tlsHandshake', (peer) => [secure(peer)]],
  ['a TLS handshake for HTTP/2', 'tlsHandshake', (peer) => [secure(peer), { http2: true }]],
  [
    'a TLS handshake in a tunnel',
    'tlsHandshake',
    async (peer) => [secure(peer), { proxies: { all: (await serveProxy()).url } }],
  ],
  [
    'a TLS handshake through SOCKS',
    'tlsHandshake',
    async (peer) => [secure(peer), { proxies: { all: (await serveSocks()).url } }],
  ],
  ["a forwarding proxy's handshake", 'tlsHandshake', (peer) => ['http://app.test', { proxies: { all: secure(peer) } }]],
  ['a CONNECT', 'connect', (peer) => ['https://app.test', { proxies: { all: peer.url } }]],
  ['a CONNECT to a TLS proxy', 'connect', (peer) => ['https://app.test', { proxies: { all: secure(peer) } }]],
  [
    'a SOCKS greeting',
    'connect',
    ({ port }) => ['http://app.test', { proxies: { all: `socks5h://127.0.0.1:${port}` } }],
  ],
  ['a request', 'read', (peer) => [peer.url]],
  ['a forwarded request', 'read', (peer) => ['http://app.test', { proxies: { all: peer.url } }]],
];

describe.each(STALLS)('%s that is never answered', (_, phase, callOf) => {
  test.each([phase, 'total'])('ends at the %s timeout and closes its socket', async (limit) => {
    const peer = await serveSilence();
    const [url, options] = await callOf(peer);
    const error = await failureOf(get(url, { ...options, timeouts: { [limit]: 60 } }));
    expect(error).toMatchObject({ name: 'TimeoutError', phase: limit });
    expect(error.message).toContain(`timeouts.${limit}`);
    await untilClosed(peer);
  });

  test('ends at an abort and closes its socket', async () => {
    const peer = await serveSilence();
    const [url, options] = await callOf(peer);
    const controller = new AbortController();
    const failure = failureOf(get(url, { ...options, signal: controller.signal }));
    await peer.heard;
    controller.abort('enough');
    expect(await failure).toMatchObject({ name: 'AbortError', cause: 'enough' });
    expect(getEventListeners(controller.signal, 'abort')).toEqual([]);
    await untilClosed(peer);
  });
});

describe.each([
  ['the host', 'http://app.test', {}],
  ['an HTTP/2 host', 'https://app.test', { http2: true }],
  ['the proxy', 'https://app.test', { proxies: { all: 'http://proxy.test' } }],
  ['the host, for SOCKS', 'http://app.test', { proxies: { all: 'socks5://proxy.test' } }],
])('a silent lookup of %s', (_, url, options) => {
  test.each(['connect', 'total'])('ends at the %s timeout', async (phase) => {
    expect(await failureOf(get(url, { ...options, lookup() {}, timeouts: { [phase]: 30 } }))).toMatchObject({ phase });
  });

  test('ends at an abort', async () => {
    const controller = new AbortController();
    const call = get(url, { ...options, lookup: () => controller.abort(), signal: controller.signal });
    expect(await failureOf(call)).toMatchObject({ code: 'ERR_ABORTED' });
  });
});

test('a lookup that answers after the timeout opens no connection', async () => {
  const server = await serve();
  let answer;
  const lookup = (_, __, done) => (answer = done);
  await failureOf(get(`http://app.test:${server.port}`, { lookup, timeouts: { connect: 20 } }));
  answer(null, '127.0.0.1');
  await get(server.url);
  expect(server.connections).toBe(1);
});

describe.each(TRANSPORTS)('$name', (route) => {
  const closed = (server) => until(() => expect(server.requests.every((it) => (it.stream ?? it).closed)).toBe(true));

  test('read ends the wait for the head', async () => {
    const server = await route.serve(() => {});
    const error = await failureOf(get(server.url, { ...(await route.options()), timeouts: { read: 60 } }));
    expect(error).toMatchObject({ phase: 'read' });
    await untilClosed(server);
  });

  test.each(READERS)('read ends a $name body that stalls', async ({ read }) => {
    const server = await route.serve((_, response) => response.write('half'));
    const error = await failureOf(read(server.url, { ...(await route.options()), timeouts: { read: 100 } }));
    expect(error).toMatchObject({ phase: 'read' });
    await closed(server);
  });

  test.each(READERS)('total ends a $name body that trickles', async ({ read }) => {
    const server = await route.serve((_, response) => {
      const timer = setInterval(() => response.write('.'), 5);
      response.on('close', () => clearInterval(timer));
    });
    const error = await failureOf(read(server.url, { ...(await route.options()), timeouts: 120 }));
    expect(error).toMatchObject({ phase: 'total' });
    await (route.protocol === 'h2' ? closed(server) : untilClosed(server));
  });

  test('read ends an upload that the server stops taking', async () => {
    const server = await route.serve(() => {}, { readBody: false });
    const options = { ...(await route.options()), body: Buffer.alloc(32 << 20), timeouts: { read: 100 } };
    expect(await failureOf(post(server.url, options))).toMatchObject({ phase: 'read' });
  });

  test('an abort during an upload never passes half of it off as whole', async () => {
    const controller = new AbortController();
    let outcome;
    const server = await route.serve(
      (request) => {
        const source = request.stream ?? request;
        request.once('data', () => controller.abort()).on('error', () => {});
        source.on('close', () => (outcome = request.stream ? source.rstCode > 0 : !request.complete));
      },
      { readBody: false },
    );
    async function* body() {
      yield 'half';
      await new Promise(() => {});
    }
    const call = post(server.url, { ...(await route.options()), body: body(), signal: controller.signal });
    expect(await failureOf(call)).toMatchObject({ code: 'ERR_ABORTED' });
    await until(() => expect(outcome).toBe(true));
  });

  // Each limit would run out during the pause, and is far more than its own step needs.
  test('no timeout counts the wrong wait', async () => {
    const pause = () => sleep(1200);
    const limit = 1000;
    const server = await route.serve(async (request, response) => {
      if (request.url === '/think') await pause();
      if (request.url === '/hints') {
        for (let count = 0; count < 24; count++)
          await sleep(50, response.writeEarlyHints({ link: '</a>; rel=preload' }));
      }
      response.end(request.url === '/big' ? Buffer.alloc(8 << 20) : 'ok');
    });
    const session = openSession({ ...(await route.options()), baseUrl: server.url });
    await session.get('warm', { keepAlive: false });
    async function* slowSource() {
      yield 'a';
      await pause();
      yield 'b';
    }
    const slowReader = async () => {
      const response = await session.get('big', { stream: true, timeouts: { read: limit } });
      await pause();
      return (await response.bytes()).length;
    };
    const results = await Promise.all([
      session.get('think', { timeouts: { connect: limit, tlsHandshake: limit } }),
      session.get('hints', { timeouts: { read: limit } }),
      session.post('slow', { body: slowSource(), timeouts: { read: limit } }),
      slowReader(),
    ]);
    expect(results.map((each) => each.statusCode ?? each)).toEqual([200, 200, 200, 8 << 20]);
  });
});

test("an earlier call's timers never hit a later call on its connection", async () => {
  const server = await serve(
    async (request, response) => response.end(await sleep(request.url === '/slow' ? 900 : 0)),
    {
      protocol: 'https',
    },
  );
  const session = openSession({ tls: { ca }, baseUrl: server.url });
  await session.get('warm');
  await session.get('quick', { timeouts: { connect: 700, tlsHandshake: 700, read: 700, total: 700 } });
  expect((await session.get('slow')).ok).toBe(true);
  expect(server.connections).toBe(1);
});

test.each([0, Infinity, 2 ** 40])('a timeout of %d does not fire at once', async (ms) => {
  const server = await serve(async (_, response) => response.end(await sleep(20)));
  expect((await get(server.url, { timeouts: { connect: ms, read: ms, total: ms } })).ok).toBe(true);
});

test.each(['head', 'body'])('a busy event loop is not a server silent before its %s', async (part) => {
  const head = 'HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\n';
  const server = await serveRaw((socket) => {
    if (part === 'body') socket.write(head);
    setTimeout(() => {
      setImmediate(() => {
        socket.write(part === 'body' ? 'ok' : `${head}ok`);
        Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 700);
      });
    }, 10);
  });
  expect((await get(server.url, { timeouts: { read: 500 } })).string()).toBe('ok');
});
