// A background request does not keep the process alive, but a call that has to wait for it must.
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { ca } from '../../support/certificates';
import { runScript } from '../../support/script';
import { serve } from '../../support/servers';
import { control } from './support';

const oneSocket = "session.mount('http://', new grequests.HttpAdapter({ maxSockets: 1 }))";
const ownAgent = (keepAlive) =>
  `session.requestOptions.agent = { http: new (require('node:http').Agent)({ maxSockets: 1, keepAlive: ${keepAlive} }) }`;

test.each([
  ["an agent's maxSockets", ownAgent(false), {}, {}],
  ["an agent's one kept socket", ownAgent(true), {}, {}],
  ['maxSockets', oneSocket, {}, {}],
  ['maxSockets on the socket engine', oneSocket, { engine: 'socket' }, {}],
  ['a throttle', '', { throttle: { concurrency: 1 } }, {}],
  ['an HTTP/2 connection', '', { http2: true, tls: { ca } }, { protocol: 'h2', settings: { maxConcurrentStreams: 1 } }],
])('two calls that share a request finish behind one that holds %s', async (_, prepare, options, serverOptions) => {
  const server = await serve(async ({ url }, response) => {
    if (server.requests.length === 2) await sleep(150);
    response.writeHead(200, control(url === '/a' ? 'max-age=0, stale-while-revalidate=600' : 'max-age=600')).end(url);
  }, serverOptions);
  // With no timeouts, no timer of the call's own keeps the process alive.
  const timeouts = { connect: 0, tlsHandshake: 0, read: 0 };
  const result = await runScript(`
    const session = new grequests.Session(${JSON.stringify({ baseUrl: server.url, cache: true, timeouts, ...options })});
    ${prepare};
    await session.get('a');
    const stale = await session.get('a');
    await new Promise(setImmediate);
    const others = await Promise.all([session.get('b'), session.get('b')]);
    console.log([stale, ...others].map(({ cacheStatus }) => cacheStatus).join());`);
  expect(result).toEqual({ stdout: 'stale,miss,hit\n', stderr: '', code: 0 });
});

test('a call finishes behind the HTTP/2 handshake of a background request', async () => {
  const headers = control('max-age=0, stale-while-revalidate=600');
  const { url } = await serve((_, response) => response.writeHead(200, headers).end(), { protocol: 'h2' });
  const options = { baseUrl: url, http2: true, tls: { ca }, timeouts: { connect: 0, tlsHandshake: 0, read: 0 } };
  const result = await runScript(`
    const options = { ...${JSON.stringify(options)}, cache: new Map() };
    await new grequests.Session(options).get('a');
    const session = new grequests.Session(options);
    await session.get('a');
    console.log((await session.get('b')).status);`);
  expect(result).toEqual({ stdout: '200\n', stderr: '', code: 0 });
});
