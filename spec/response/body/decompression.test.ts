import { randomBytes } from 'node:crypto';
import zlib, { deflateSync, gzipSync } from 'node:zlib';
import { DecodeError, get, IncompleteBodyError } from 'grequests';
import { describe, expect, test } from 'vitest';
import { failureOf } from '../../support/outcomes';
import { direct, forwarded, ROUTES } from '../../support/routes';
import { serveRaw, serveReply } from '../../support/servers';
import { brotli, CODINGS, hasZstd, latin1, MODES, serveLive } from '../support';

const SMALL = Buffer.from('green tea, black tea');
const LARGE = Buffer.from(randomBytes(80_000).toString('hex'));
const join = (...parts) => Buffer.concat(parts.map((part) => Buffer.from(part)));

describe.each(MODES)('$mode', ({ read }) => {
  const decoded = async (label, body, options = {}) =>
    read((await serveReply({ headers: { 'Content-Encoding': label }, body })).url, options);

  describe.each(ROUTES)('$name', (route) => {
    test('every coding is undone, for an empty, a small and a large body', async () => {
      let reply;
      const server = await route.serve((_, response) => {
        response.writeHead(200, { 'Content-Encoding': reply.label }).end(reply.body);
      });
      const options = await route.options();
      for (const { name, label, compress } of CODINGS) {
        for (const plain of [Buffer.alloc(0), SMALL, LARGE]) {
          reply = { label, body: plain.length > 0 ? compress(plain) : plain };
          expect((await read(server.url, options)).equals(plain), `${name}, ${plain.length} bytes`).toBe(true);
        }
      }
    });

    test('half a compressed stream is an error, though its framing is whole', async () => {
      const server = await route.serve((request, response) => {
        const { label, compress } = CODINGS[request.url.slice(1)];
        const packed = compress(LARGE);
        response.writeHead(200, { 'Content-Encoding': label }).end(packed.subarray(0, packed.length / 2));
      });
      const options = await route.options();
      for (const [at, { name }] of CODINGS.entries())
        await expect(read(`${server.url}/${at}`, options), name).rejects.toThrow(IncompleteBodyError);
    });

    test.each([
      ['5 bytes of a promised 100', { 'Content-Length': 100 }],
      ['a body with no end', {}],
    ])('%s is an error', async (_, headers) => {
      const server = await route.serve((request, response) => {
        const cut = () => (request.stream ? request.stream.destroy(new Error('cut')) : request.socket.end());
        response.writeHead(200, headers).write('hello', () => setImmediate(cut));
      });
      const error = await failureOf(read(server.url, await route.options()));
      expect(error).toBeInstanceOf(IncompleteBodyError);
      expect(error.message).toMatch(/^GET http.*cut short after/);
    });

    test('disableCompression asks for identity, and leaves the body as sent', async () => {
      const body = gzipSync(SMALL);
      const server = await route.serve((_, response) =>
        response.writeHead(200, { 'Content-Encoding': 'gzip' }).end(body),
      );
      expect(await read(server.url, { ...(await route.options()), disableCompression: true })).toEqual(body);
      expect(server.requests[0].headers['accept-encoding']).toBe('identity');
    });
  });

  // The flags ask for an extra field, a name, a comment and a checksum of the header.
  const header = latin1('\x1f\x8b\x08\x1e\0\0\0\0\0\x03\x02\0xxname\0comment\0');
  const headerCrc = Buffer.from(Uint16Array.of(zlib.crc32(header)).buffer);

  test.each([
    ['capitals', 'GZip', gzipSync(SMALL)],
    ['an old name', 'x-gzip', gzipSync(SMALL)],
    ['identity in a list', 'identity, gzip,', gzipSync(SMALL)],
    ['a charset for a coding', 'UTF-8', SMALL],
    ['"none"', 'none', SMALL],
    ['a coding on each line', ['deflate', 'br'], brotli(deflateSync(SMALL))],
    ['gzip labelled deflate', 'deflate', gzipSync(SMALL)],
    ['deflate labelled gzip', 'gzip', deflateSync(SMALL)],
    ['several gzip members', 'gzip', join(gzipSync('green tea'), gzipSync(''), gzipSync(', black tea'))],
    ['every gzip header field', 'gzip', join(header, headerCrc, gzipSync(SMALL).subarray(10), 'junk')],
    ...CODINGS.map(({ name, label, compress }) => [`a line end after ${name}`, label, join(compress(SMALL), '\r\n')]),
    ...CODINGS.map(({ name, label, compress }) => [
      `padding after ${name}`,
      label,
      join(compress(SMALL), Buffer.alloc(99)),
    ]),
  ])('passes %s', async (_, label, body) => {
    expect(await decoded(label, body)).toEqual(SMALL);
  });

  test.each(CODINGS)('$name of nothing is an empty body', async ({ label, compress }) => {
    expect(await decoded(label, compress(Buffer.alloc(0)))).toHaveLength(0);
  });

  test.each([direct, forwarded])('gzip as a transfer coding is undone, $name', async (route) => {
    const body = gzipSync(SMALL);
    const head = `HTTP/1.1 200 OK\r\nTransfer-Encoding: gzip, chunked\r\n\r\n${body.length.toString(16)}\r\n`;
    const server = await serveRaw(join(head, body, '\r\n0\r\n\r\n'));
    expect(await read(server.url, await route.options())).toEqual(SMALL);
  });

  const flipped = (bytes, at) =>
    bytes.map((byte, index) => (index === (at + bytes.length) % bytes.length ? ~byte : byte));
  test.each([
    ['plain text', 'gzip', SMALL],
    ['a wrong checksum', 'gzip', flipped(gzipSync(SMALL), -6)],
    ['a wrong size', 'gzip', flipped(gzipSync(SMALL), -4)],
    ['a wrong checksum', 'deflate', flipped(deflateSync(SMALL), -1)],
    ['junk', 'deflate', Buffer.alloc(40, 0xff)],
    ['junk', 'br', Buffer.alloc(40, 0xff)],
    ['plain text', 'zstd', SMALL],
  ])('%s under %s is a DecodeError that shows a way out', async (_, label, body) => {
    const error = await failureOf(decoded(label, body));
    expect(error).toBeInstanceOf(DecodeError);
    expect(error.message).toMatch(new RegExp(`^GET .*${label}.*disableCompression`));
  });

  test('a cut inside the magic number of a second gzip member is an error', async () => {
    await expect(decoded('gzip', join(gzipSync(SMALL), [0x1f]))).rejects.toThrow(IncompleteBodyError);
  });

  test('a whole gzip stream does not excuse framing that is cut', async () => {
    const head = 'HTTP/1.1 200 OK\r\nContent-Encoding: gzip\r\nContent-Length: 999\r\n\r\n';
    await expect(read((await serveRaw(join(head, gzipSync(SMALL)))).url)).rejects.toThrow(IncompleteBodyError);
  });

  if (hasZstd) {
    const { zstdCompressSync: zstd, constants } = zlib;

    test('zstd frames follow one another, with checksums, runs and skippable frames among them', async () => {
      const skippable = latin1('\x53\x2a\x4d\x18\x02\0\0\0hi');
      const checked = zstd(SMALL, { params: { [constants.ZSTD_c_checksumFlag]: 1 } });
      const run = Buffer.alloc(400_000, 'a');
      const bytes = await decoded('zstd', join(skippable, checked, zstd(run), skippable, zstd(SMALL)));
      expect(bytes.equals(join(SMALL, run, SMALL))).toBe(true);
      await expect(decoded('zstd', flipped(checked, -1))).rejects.toThrow(DecodeError);
      await expect(decoded('zstd', join(checked, checked.subarray(0, 2)))).rejects.toThrow(IncompleteBodyError);
    });
  }
});

test('only the codings that this Node can undo are asked for', async () => {
  const server = await serveReply({});
  await get(server.url);
  const asked = server.requests[0].headers['accept-encoding'].split(', ').sort();
  expect(asked).toEqual(['br', 'deflate', 'gzip', ...(hasZstd ? ['zstd'] : [])]);
});

test.each([
  ['gzip', zlib.createGzip],
  ['deflate', zlib.createDeflate],
  ['br', zlib.createBrotliCompress],
  ...(hasZstd ? [['zstd', zlib.createZstdCompress]] : []),
])('what a live %s stream has flushed comes without waiting for more', async (label, create) => {
  const live = await serveLive(direct, '', { 'Content-Encoding': label });
  const lines = (await get(live.url, { stream: true })).lines();
  const compressor = create();
  compressor.pipe(live.open);
  for (const line of ['one', 'two']) {
    compressor.write(`${line}\n`);
    compressor.flush();
    expect((await lines.next()).value).toBe(line);
  }
  compressor.end();
  expect((await lines.next()).done).toBe(true);
});
