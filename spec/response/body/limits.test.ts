import { constants } from 'node:buffer';
import { gzipSync } from 'node:zlib';
import { get, Response, ResponseTooLargeError } from 'grequests';
import { describe, expect, test, vi } from 'vitest';
import { collect, failureOf } from '../../support/outcomes';
import { direct, ROUTES } from '../../support/routes';
import { runScript } from '../../support/script';
import { serveReply } from '../../support/servers';
import { CODINGS, served, serveLive } from '../support';

const MiB = 1024 * 1024;
const repeated = (bytes, count) => Buffer.alloc(bytes.length * count, bytes);

describe.each([false, true])('maxResponseSize with stream: %s', (stream) => {
  const read = async (url, options = {}) => (await get(url, { ...options, stream })).bytes();

  describe.each(ROUTES)('$name', (route) => {
    test.each([0, 10, 300_000])('lets %i bytes through, and not one more', async (size) => {
      const server = await route.serve((request, response) => response.end(Buffer.alloc(Number(request.url.slice(1)))));
      const options = { ...(await route.options()), maxResponseSize: size };
      expect(await read(`${server.url}/${size}`, options)).toHaveLength(size);
      const error = await failureOf(read(`${server.url}/${size + 1}`, options));
      expect(error).toBeInstanceOf(ResponseTooLargeError);
      expect(error.message).toMatch(new RegExp(`^GET .*over ${size} bytes.*maxResponseSize.*download.*stream`));
    });

    test.each([
      ['promises over 1 GiB', { 'Content-Length': 1024 * MiB + 1 }, undefined],
      ['passes the limit', {}, 4],
    ])('hangs up on a body that %s, without waiting for its end', async (_, headers, maxResponseSize) => {
      const live = await serveLive(route, 'hello', headers);
      await expect(read(live.url, { ...(await route.options()), maxResponseSize })).rejects.toThrow(
        ResponseTooLargeError,
      );
      await vi.waitUntil(() => live.closed, 10_000);
    });
  });

  test.each(CODINGS)('bounds what $name inflates to', async ({ label, compress }) => {
    const { url } = await serveReply({ headers: { 'Content-Encoding': label }, body: compress(Buffer.alloc(5000)) });
    expect(await read(url, { maxResponseSize: 5000 })).toHaveLength(5000);
    await expect(read(url, { maxResponseSize: 4999 })).rejects.toThrow('over 4999 bytes once decompressed');
  });

  test('bounds an inner layer that gives nothing', async () => {
    const body = gzipSync(Buffer.concat([gzipSync('a'), Buffer.alloc(MiB)]));
    const { url } = await serveReply({ headers: { 'Content-Encoding': 'gzip, gzip' }, body });
    await expect(read(url, { maxResponseSize: 10_000 })).rejects.toThrow(ResponseTooLargeError);
  });

  test('may be Infinity, up to what a Buffer holds', async () => {
    expect(await read((await serveReply({ body: 'abc' })).url, { maxResponseSize: Infinity })).toHaveLength(3);
    const live = await serveLive(direct, 'hello', { 'Content-Length': String(2n ** 60n) });
    await expect(read(live.url, { maxResponseSize: Infinity })).rejects.toThrow(ResponseTooLargeError);
  });

  test('five codings are undone, and six are refused', async () => {
    const stacked = (count) => {
      const labels = Array(count).fill('gzip');
      return serveReply({
        headers: { 'Content-Encoding': labels },
        body: labels.reduce((body) => gzipSync(body), 'a'),
      });
    };
    expect(String(await read((await stacked(5)).url))).toBe('a');
    const error = await failureOf(read((await stacked(6)).url));
    expect(error).toMatchObject({ code: 'ERR_RESPONSE_TOO_LARGE', message: expect.stringContaining('the limit is 5') });
  });
});

test('a compressed body inflates to 256 MiB by default', async () => {
  const bomb = repeated(gzipSync(Buffer.alloc(MiB)), 257);
  await expect(served(bomb, { 'Content-Encoding': 'gzip' })).rejects.toThrow(
    `over ${256 * MiB} bytes once decompressed`,
  );
});

test('a body too long for a string points to bytes()', () => {
  const response = Response.from({ body: Buffer.alloc(constants.MAX_STRING_LENGTH + 1) });
  response.encoding = 'utf-8';
  expect(() => response.string()).toThrow(/too long for a string. Use bytes/);
});

test('maxResponseSize does not bound a stream of chunks', async () => {
  const response = await served(gzipSync('tea'), { 'Content-Encoding': 'gzip' }, { stream: true, maxResponseSize: 1 });
  expect(String(await collect(response))).toBe('tea');
});

test('the deadline stops the work on layers that give nothing, and the script exits', async () => {
  const body = [1, 2, 3].reduce((inner) => gzipSync(repeated(inner, 2000)), gzipSync(''));
  const { url } = await serveReply({ headers: { 'Content-Encoding': 'gzip, gzip, gzip, gzip' }, body });
  const { stdout } = await runScript(`
    const options = { timeouts: 500, stream: true };
    await grequests.get('${url}', options).then((response) => response.lines().next()).catch((e) => console.log(e.code));
  `);
  expect(stdout).toBe('ERR_TIMEOUT\n');
});

test('a line may have 16 Mi characters; one more is refused before it ends, after the lines above it', async () => {
  const [longest] = await collect((await served(Buffer.alloc(16 * MiB, 'a'), {}, { stream: true })).lines());
  expect(longest).toHaveLength(16 * MiB);
  const live = await serveLive(direct, `short\n${longest}a`);
  const lines = (await get(live.url, { stream: true })).lines();
  expect((await lines.next()).value).toBe('short');
  await expect(lines.next()).rejects.toThrow(/^GET .*a line is over 16777216 characters/);
  await vi.waitUntil(() => live.closed, 10_000);
});

describe('an event', () => {
  const line = (start) => `${start}${'a'.repeat(MiB)}\n`;

  test.each([
    ['data', line('data:').repeat(17)],
    ['data among comments', `data: a\n${line(':')}`.repeat(17)],
  ])('with over 16 Mi characters of %s is refused before it ends', async (_, body) => {
    const live = await serveLive(direct, body);
    const error = await failureOf(collect((await get(live.url, { stream: true })).events()));
    expect(error).toMatchObject({
      code: 'ERR_RESPONSE_TOO_LARGE',
      message: expect.stringContaining('an event is over'),
    });
    await vi.waitUntil(() => live.closed, 10_000);
  });

  test('is not charged for earlier events, or for the comments that kept the stream alive', async () => {
    const body = line(':').repeat(17) + `${line('data:')}\n`.repeat(17);
    expect((await collect((await served(body, {}, { stream: true })).events())).length).toBe(17);
  });
});

test('a body in one-byte chunks takes no more memory than its size calls for', async () => {
  const source = `
    const { Readable } = require('node:stream');
    let left = 500_000;
    const body = new Readable({ objectMode: true, read: () => body.push(left-- > 0 ? Buffer.from('a') : null) });
    const send = async () => ({ statusCode: 200, headers: {}, body });
    console.log((await new grequests.Session().mount('', { send }).get('http://app.test')).length);
  `;
  expect((await runScript(source, { nodeFlags: ['--max-old-space-size=32'] })).stdout).toBe('500000\n');
});
