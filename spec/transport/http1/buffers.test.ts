import { randomBytes } from 'node:crypto';
import { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { get } from 'grequests';
import { expect, test } from 'vitest';
import { failureOf } from '../../support/outcomes';
import { serve, serveRaw } from '../../support/servers';
import { openSession, until } from '../peers';

test('bodies that arrive together each keep their own bytes, however slowly they are read', async () => {
  const bodies = [10, 900, 70_000, 600_000, 3_000_000, 5_000_000].map((size) => randomBytes(size));
  const server = await serve(({ url }, response) => response.end(bodies[url.slice(1)]));
  const slowly = async (url) => {
    const response = await get(url, { stream: true });
    const chunks = [];
    await sleep(20);
    for await (const chunk of response) await sleep(chunks.push(chunk) % 2);
    return Buffer.concat(chunks);
  };
  const atOnce = async (url) => (await get(url)).bytes();
  const read = await Promise.all([slowly, atOnce].flatMap((how) => bodies.map((_, at) => how(`${server.url}/${at}`))));
  expect(read.filter((bytes, at) => !bytes.equals(bodies[at % bodies.length]))).toHaveLength(0);
});

test('someone who listens on the socket can keep what it hears', async () => {
  let finish;
  const server = await serveRaw((socket) => {
    socket.write('HTTP/1.1 200 OK\r\nContent-Length: 4\r\n\r\n');
    finish = () => socket.write('mine');
  });
  const response = await get(server.url, { stream: true });
  const heard = [];
  response.rawResponse.socket.on('data', (chunk) => heard.push(chunk));
  finish();
  await response.bytes();
  await get((await serve()).url);
  expect(heard.join('')).toBe('mine');
});

test('the error for a broken chunk does not carry the packet', async () => {
  const server = await serveRaw('HTTP/1.1 200 OK\r\nSet-Cookie: a=1\r\nTransfer-Encoding: chunked\r\n\r\nzz\r\n');
  const { cause } = await failureOf(get(server.url));
  expect(cause.code).toMatch(/^HPE_/);
  expect(cause).not.toHaveProperty('rawPacket');
});

test.each([2, 8, 9, 10, 40])("an adapter's nine bytes are all kept under Content-Length: %d", async (length) => {
  async function* body() {
    yield* ['abc', 'def', 'ghi'];
  }
  const send = async () => ({ statusCode: 200, headers: { 'Content-Length': length }, body: body() });
  expect((await openSession().mount('', { send }).get('http://app.test')).string()).toBe('abcdefghi');
});

test('a reader who starts after the cut still gets all that came before it', async () => {
  const server = await serveRaw(`HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n${'2\r\na\n\r\n'.repeat(5)}`);
  const response = await get(server.url, { stream: true });
  await until(() => expect(response.rawResponse.destroyed).toBe(true));
  const lines = [];
  const read = async () => {
    for await (const line of response.lines()) await sleep(1, lines.push(line));
  };
  expect(await failureOf(read())).toMatchObject({ code: 'ERR_INCOMPLETE_BODY' });
  expect(lines).toHaveLength(5);
});

test.each([
  ['gives what is not bytes', () => Readable.from(['a', 1, 'b'])],
  ['fails and is not destroyed', () => new Readable({ autoDestroy: false, read: () => JSON.parse('{') })],
])("an adapter's stream that %s fails the call", async (_, open) => {
  const send = async () => ({ statusCode: 200, headers: {}, body: open() });
  const error = await failureOf(openSession().mount('', { send }).get('http://app.test'));
  expect(error).toMatchObject({ code: 'ERR_INCOMPLETE_BODY', cause: expect.any(Error) });
});

test.each([{}, { 'Content-Length': 3000 }, { 'Content-Length': 40_000 }])(
  'thousands of tiny chunks keep their order under %j',
  async (headers) => {
    const bytes = randomBytes(6000);
    const send = async () => ({
      statusCode: 200,
      headers,
      body: Readable.from(Array.from(bytes, (byte) => Buffer.of(byte))),
    });
    expect((await openSession().mount('', { send }).get('http://app.test')).bytes().equals(bytes)).toBe(true);
  },
);
