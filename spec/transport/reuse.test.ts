import { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { get } from 'grequests';
import { describe, expect, test } from 'vitest';
import { authority, ca } from '../support/certificates';
import { failureOf } from '../support/outcomes';
import { serveProxy } from '../support/proxy';
import { TRANSPORTS } from '../support/routes';
import { runScript } from '../support/script';
import { lookup, serve, serveRaw } from '../support/servers';
import { serveSocks } from '../support/socks';
import { openSession, serveSilence, until, untilClosed } from './peers';

const identity = await authority.issue(['client']);

describe.each(TRANSPORTS)('$name', (route) => {
  test('calls share a connection until closeIdleConnections', async () => {
    const server = await route.serve((_, response) => response.writeHead(200, { 'Content-Length': 2 }).end('ok'));
    const session = openSession(await route.options());
    const opened = [];
    for (const method of ['GET', 'POST', 'HEAD', 'DELETE']) {
      opened.push((await session.request(method, server.url)).timings.connect > 0);
    }
    expect(opened).toEqual([true, false, false, false]);
    session.closeIdleConnections();
    await untilClosed(server);
    expect((await session.get(server.url)).timings.connect).toBeGreaterThan(0);
  });

  test('keepAlive: false closes the connection after each call', async () => {
    const server = await route.serve();
    const options = { ...(await route.options()), keepAlive: false };
    await Promise.all([get(server.url, options), get(server.url, options)]);
    await untilClosed(server);
    expect(server.connections).toBe(2);
    expect(server.requests[0].headers.connection).toBe(route.protocol === 'h2' ? undefined : 'close');
  });

  test('closing a session ends its calls and its connections', async () => {
    const server = await route.serve(() => {});
    const session = openSession(await route.options());
    const failure = failureOf(session.get(server.url));
    await until(() => expect(server.requests).toHaveLength(1));
    await session.close();
    expect(await failure).toMatchObject({ code: 'ERR_ABORTED' });
    await untilClosed(server);
  });

  describe('when the server drops a reused connection', () => {
    async function warmUp(drops = (count) => count === 2) {
      const server = await route.serve((request, response) => {
        if (drops(server.requests.length)) for (const socket of server.sockets) socket.destroy();
        else response.end(request.body);
      });
      const session = openSession({ ...(await route.options()), baseUrl: server.url });
      await session.get('');
      return { server, session };
    }

    test.each([10, 200_000])('a PUT of %d bytes is sent again', async (size) => {
      const { server, session } = await warmUp();
      expect((await session.put('', { body: Buffer.alloc(size) })).length).toBe(size);
      expect(server.requests).toHaveLength(3);
    });

    test.each([
      ['a POST', 'POST', () => 'once'],
      ['a PATCH', 'PATCH', () => 'once'],
      ['a PUT of a stream', 'PUT', () => Readable.from(['once'])],
    ])('%s is never repeated', async (_, method, body) => {
      const { server, session } = await warmUp();
      expect(await failureOf(session.request(method, '', { body: body() }))).toMatchObject({ code: 'ERR_CONNECTION' });
      expect(server.requests).toHaveLength(2);
    });

    test('a GET that fails on the new connection too is not sent a third time', async () => {
      const { server, session } = await warmUp((count) => count > 1);
      expect(await failureOf(session.get(''))).toMatchObject({ code: 'ERR_CONNECTION' });
      expect(server.requests).toHaveLength(3);
    });
  });
});

test('a GET whose answer had begun is not sent again', async () => {
  const server = await serveRaw((socket) =>
    server.heads.length === 1 ? socket.write('HTTP/1.1 204 \r\n\r\n') : socket.end('HTTP/1.1 2'),
  );
  await get(server.url);
  expect(await failureOf(get(server.url))).toMatchObject({ code: 'ERR_CONNECTION' });
  expect(server.heads).toHaveLength(2);
});

test('a connection is given up before the idle time that the server announced', async () => {
  const server = await serveRaw((socket) => socket.write('HTTP/1.1 204 \r\nKeep-Alive: timeout=1\r\n\r\n'));
  await get(server.url);
  await sleep(550);
  await get(server.url);
  expect(server.connections).toBe(2);
});

describe.each([false, true])('with http2: %s', (http2) => {
  test.each([
    ['insecureSkipVerify', () => ({ insecureSkipVerify: true })],
    ['tls.ca', () => ({ tls: { ca: [ca, ca] } })],
    ['a client certificate', () => ({ tls: identity })],
    ['tls.maxVersion', () => ({ tls: { maxVersion: 'TLSv1.2' } })],
    ['tls.ciphers', () => ({ tls: { ciphers: 'TLS_AES_128_GCM_SHA256' } })],
    ['tls.servername', () => ({ tls: { servername: 'app.test' } })],
    ['tls.checkServerIdentity', () => ({ tls: { checkServerIdentity() {} } })],
    ['host', () => ({ host: 'app.test' })],
    ['lookup', () => ({ lookup })],
    ['localAddress', () => ({ localAddress: '127.0.0.1' })],
    ['keepAlive', () => ({ keepAlive: 5000 })],
    ['a proxy', async () => ({ proxies: { all: (await serveProxy()).url } })],
    ['a SOCKS proxy', async () => ({ proxies: { all: (await serveSocks()).url } })],
  ])('calls that differ in %s each keep to their own connection', async (_, optionsOf) => {
    const server = await serve(undefined, { protocol: http2 ? 'h2' : 'https' });
    const session = openSession({ tls: { ca }, http2 });
    const options = await optionsOf();
    for (const each of [{}, options, {}, options]) await session.get(server.url, each);
    expect(server.connections).toBe(2);
  });
});

test("a tunnel opened with one password does not serve another's call", async () => {
  const server = await serve(undefined, { protocol: 'https' });
  const { port } = await serveProxy({ credentials: 'ada:right' });
  const as = (password) =>
    get(server.url, { tls: { ca }, proxies: { all: `http://ada:${password}@127.0.0.1:${port}` } });
  await as('right');
  expect(await failureOf(as('wrong'))).toMatchObject({ statusCode: 407 });
});

test('at most 128 connections stay idle, over all hosts and sessions', async () => {
  const server = await serve(undefined, { keepAliveTimeout: 0 });
  for (let host = 0; host < 150; host++) await openSession({ lookup }).get(`http://h${host}.test:${server.port}`);
  await until(() => expect(server.sockets.size).toBe(128));
});

test('a script exits by itself after successes, timeouts and aborts on every route', async () => {
  const handler = (request, response) => request.url === '/' && response.end();
  const plain = await serve(handler, { keepAliveTimeout: 0 });
  const secure = await serve(handler, { protocol: 'h2', allowHTTP1: true });
  const silent = await serveSilence();
  const proxies = [false, (await serveProxy()).url, (await serveProxy({ secure: true })).url, (await serveSocks()).url];
  const result = await runScript(`
    const outcomes = new Set();
    const note = (call) => call.then(({ statusCode }) => statusCode, ({ code }) => code).then((it) => outcomes.add(it));
    const calls = ${JSON.stringify(proxies)}.flatMap((all) =>
      [['${plain.url}', false], ['${secure.url}', false], ['${secure.url}', true]].map(async ([url, http2]) => {
        const options = { proxies: { all }, http2, tls: { ca: ${JSON.stringify(ca)} } };
        await note(grequests.get(url + '/hang', { ...options, timeouts: { read: 50 } }));
        await note(grequests.get(url + '/hang', { ...options, signal: AbortSignal.timeout(50) }));
        await note(grequests.get('https://127.0.0.1:${silent.port}', { ...options, timeouts: 50 }));
        await note(grequests.get(url, { ...options, timeouts: 600_000 }));
      }));
    await Promise.all(calls);
    console.log([...outcomes].sort().join());`);
  expect(result).toEqual({ stdout: '200,ERR_ABORTED,ERR_TIMEOUT\n', stderr: '', code: 0 });
});

test('a thousand calls on one signal and a few connections raise no warning', async () => {
  const server = await serve();
  const result = await runScript(`
    const { signal } = new AbortController();
    const body = Buffer.alloc(70_000);
    const agent = { http: new (require('node:http').Agent)({ keepAlive: true }) };
    await Promise.all(Array.from({ length: 20 }, async (_, worker) => {
      for (let call = 0; call < 50; call++)
        await grequests.post('${server.url}', { signal, ...(worker % 4 === 0 && { body }), ...(worker < 2 && { agent }) });
    }));
    console.log(require('node:events').getEventListeners(signal, 'abort').length);`);
  expect(result).toEqual({ stdout: '0\n', stderr: '', code: 0 });
});
