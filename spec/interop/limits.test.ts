// Each limit in docs/limits.md, in a process whose heap could not hold what the input asks for.
import { constants } from 'node:buffer';
import { readFileSync, truncateSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { describe, expect, test, vi } from 'vitest';
import { temporaryFolder } from '../support/files';
import { runScript } from '../support/script';
import { serve, serveRaw, serveReply } from '../support/servers';

vi.setConfig({ testTimeout: 120_000 });

const MiB = 1024 * 1024;
const TOO_LARGE = 'ResponseTooLargeError';
const INVALID = 'InvalidRequestError';

/** What `expression` gives, or the error that it throws. The package's names are in scope. */
async function outcomeOf(expression, { heap = 64, env = {} } = {}) {
  const source = `
    const { get, post, fileUploadFromGlob, HarAdapter, Response, Session } = grequests;
    const last = async (items) => { let item; for await (item of await items); return item; };
    try { console.log(await ${expression}); } catch (error) { console.log(error.name + ': ' + error.message); }`;
  const { stdout, stderr, code } = await runScript(source, { env, nodeFlags: [`--max-old-space-size=${heap}`] });
  expect(code, stderr.slice(0, 1000)).toBe(0);
  return stdout.trim() + stderr;
}

const refusal = (name, words) => new RegExp(`^${name}: .*${words}`);

/** Sends `start`, and then `unit` for as long as anyone reads. */
function serveEndless(start, unit) {
  const block = Buffer.alloc(unit.length * Math.ceil(65_536 / unit.length), unit);
  return serveRaw((socket) => {
    const pump = () => socket.write(block, (error) => error || setImmediate(pump));
    socket.write(start, pump);
  });
}

describe('a response that never ends', () => {
  const OK = 'HTTP/1.1 200 OK\r\n';
  const CHUNKED = `${OK}Transfer-Encoding: chunked\r\n\r\n`;
  const streamed = (reader) => `last((await get(url, { stream: true })).${reader}())`;

  test.each([
    ['a promised body', `${OK}Content-Length: ${1024 * MiB + 1}\r\n\r\n`, 'a', 'get(url)', 'over 1073741824 bytes'],
    ['a body', `${OK}\r\n`, 'a', 'get(url, { maxResponseSize: 1e8 })', 'over 100000000 bytes'],
    [
      'an inflating body',
      `${OK}Content-Encoding: gzip\r\n\r\n`,
      gzipSync(Buffer.alloc(32 * MiB)),
      'get(url)',
      'over 268435456 bytes once',
    ],
    ['stacked codings', `${OK}Content-Encoding: ${'gzip,'.repeat(9999)}\r\n\r\n`, 'a', 'get(url)', 'the limit is 5'],
    ['headers', OK, 'A: b\r\n', 'get(url)', 'over 262144 bytes'],
    ['trailers', `${CHUNKED}0\r\n`, 'A: b\r\n', 'get(url)', 'over 262144 bytes'],
    [
      'an answer to CONNECT',
      OK,
      'A: b\r\n',
      "get('https://127.0.0.1/', { proxies: { all: url } })",
      'over 262144 bytes',
    ],
    ['a line', `${OK}\r\n`, 'a', streamed('lines'), 'a line is over 16777216'],
    ['an event of short lines', `${OK}\r\n`, 'data: a short line\n', streamed('events'), 'an event is over 16777216'],
  ])('is refused for %s', async (_, start, unit, call, words) => {
    const { url } = await serveEndless(start, unit);
    expect(await outcomeOf(call.replace('url', `'${url}'`))).toMatch(refusal(TOO_LARGE, words));
  });

  test('is dropped as the body of a redirect, and redirects end at 30', async () => {
    const { url } = await serveEndless('HTTP/1.1 302 Found\r\nLocation: /\r\n\r\n', 'a');
    expect(await outcomeOf(`get('${url}')`)).toMatch(refusal('RedirectLimitError', '30'));
  });
});

describe('a document', () => {
  const levels = Array.from({ length: 30 }, (_, at) => `<!ENTITY e${at + 1} "${`&e${at};`.repeat(10)}">`).join('');
  const chain = Array.from({ length: 50_000 }, (_, at) => `<!ENTITY e${at} "&e${at + 1};">`).join('');

  test.each([
    ['of brackets', '['.repeat(6e6), 'json()', 'deeper than 100000'],
    ['of brackets, under bigint', '['.repeat(6e6), 'json({ bigint: true })', 'deeper than 100000'],
    ['of nested big integers', '[12345678901234567890,'.repeat(3e5), 'json({ bigint: true })', 'deeper than 1000 '],
    ['of one long integer', '9'.repeat(6e6), 'json({ bigint: true })', 'over 1000000 digits'],
    ['of nested elements', '<a>'.repeat(3e6), 'xml()', 'deeper than 1000 '],
    ['of entities that multiply', `<!DOCTYPE a [<!ENTITY e0 "">${levels}]><a>&e30;</a>`, 'xml()', 'entities expand'],
    [
      'of one entity used often',
      `<!DOCTYPE a [<!ENTITY e "${'<b/>'.repeat(1e4)}">]><a>${'&e;'.repeat(1e4)}</a>`,
      'xml()',
      'entities expand',
    ],
    ['of chained entities', `<!DOCTYPE a [${chain}]><a>&e0;</a>`, 'xml()', 'deeper than 32'],
  ])('%s is refused', async (_, body, reader, words) => {
    const { url } = await serveReply({ body });
    expect(await outcomeOf(`(await get('${url}')).${reader}`)).toMatch(refusal(TOO_LARGE, words));
  });

  const page = (at) =>
    `  <url>\n    <loc>https://shop.test/teas/${at}?a=1&amp;b=2</loc>\n    <lastmod>2024-05-01</lastmod>\n` +
    '    <changefreq>daily</changefreq>\n    <priority>0.8</priority>\n  </url>\n';

  test.each([
    ['xml().urlset.url.length', '181000'],
    ['xml({ preserveOrder: true }).children.length', '362001'],
  ])('that is a sitemap of 31 MB is read by %s in 256 MB', async (reader, count) => {
    const body = `<urlset>\n${Array.from({ length: 181_000 }, (_, at) => page(at)).join('')}</urlset>`;
    expect(body.length).toBeGreaterThan(31e6);
    const { url } = await serveReply({ body });
    expect(await outcomeOf(`(await get('${url}')).${reader}`, { heap: 256 })).toBe(count);
  });

  test('that is 10 MB of escaped markup is read in 64 MB', async () => {
    const { url } = await serveReply({ body: `<a>${'&lt;b&gt;c'.repeat(1e6)}</a>` });
    expect(await outcomeOf(`(await get('${url}')).xml().a.length`)).toBe('4000000');
  });
});

test.each([
  ['params', 'deeper than 32'],
  ['data', 'deeper than 32'],
  ['json', 'deeper than 1000'],
  ['xml', 'deeper than 1000'],
])('%s that nests too deep is refused before it is sent', async (option, words) => {
  const server = await serve();
  const deep = 'Array(20_000).fill().reduce((a) => ({ a }), 1)';
  expect(await outcomeOf(`post('${server.url}', { ${option}: ${deep} })`)).toMatch(refusal(INVALID, words));
  expect(server.connections).toBe(0);
});

test.each([
  ["'{1..99999}{1..99999}'", 'over 100000 patterns'],
  ["'x'.repeat(30_000) + '{1..99999}'", '8388608 characters'],
  ["'{'.repeat(1e6)", '32768 characters'],
])('the glob %s is refused', async (pattern, words) => {
  expect(await outcomeOf(`fileUploadFromGlob(${pattern})`)).toMatch(refusal(INVALID, words));
});

test('a .netrc that is too large is ignored with a warning', async () => {
  const NETRC = join(temporaryFolder({ netrc: 'a '.repeat(20 * MiB) }), 'netrc');
  const { url } = await serve();
  expect(await outcomeOf(`(await get('${url}')).string()`, { env: { NETRC } })).toMatch(/^ok.*over 1048576 bytes/);
});

test.each([
  ['a cookies.txt', '# Netscape HTTP Cookie File\n', 64 * MiB],
  ['our own cookie file', '{ "format": "grequests-cookies",', constants.MAX_STRING_LENGTH],
])('%s that is too large is refused', async (_, start, limit) => {
  const path = join(temporaryFolder({ cookies: start }), 'cookies');
  truncateSync(path, limit + 1);
  expect(await outcomeOf(`new Session().loadCookies('${path}')`)).toMatch(refusal('FileError', `over ${limit} bytes`));
});

test('20,000 cookies, more than a browser keeps, load in 64 MB', async () => {
  const lines = Array.from({ length: 20_000 }, (_, at) => `h${at}.test\tFALSE\t/\tFALSE\t0\tid\t${at}\n`);
  const path = join(temporaryFolder({ cookies: lines.join('') }), 'cookies');
  const last = "session.cookieJar.getCookieString('http://h19999.test/')";
  const loaded = `((session) => session.loadCookies('${path}').then(() => ${last}))(new Session())`;
  expect(await outcomeOf(loaded)).toBe('id=19999');
});

test('a body that is too long for a string is refused', async () => {
  const body = `Buffer.alloc(require('node:buffer').constants.MAX_STRING_LENGTH + 1)`;
  expect(await outcomeOf(`Response.from({ body: ${body} }).json()`)).toMatch(
    refusal(TOO_LARGE, 'too long for a string'),
  );
});

describe('HAR', () => {
  const withHar = (path, mode, calls) => `(async (session = new Session()) => {
    session.mount('', new HarAdapter('${path}', { mode: '${mode}' }));
    try { return await ${calls}; } finally { await session.close(); }
  })()`;

  test('a file that is too large is refused unread', async () => {
    const path = join(temporaryFolder({ 'a.har': '' }), 'a.har');
    truncateSync(path, 500 * MiB + 1);
    const outcome = await outcomeOf(withHar(path, 'replay', "session.get('http://127.0.0.1/')"));
    expect(outcome).toMatch(refusal('FileError', 'over 524288000 bytes'));
  });

  test.each([
    ['on the wire', {}, (bytes) => bytes],
    ['once decompressed', { 'Content-Encoding': 'gzip' }, gzipSync],
  ])('a body over 64 MiB %s reaches the caller and is left out of the file', async (_, headers, encode) => {
    const path = join(temporaryFolder(), 'a.har');
    const { url } = await serveReply({ headers, body: encode(Buffer.alloc(64 * MiB + 1)) });
    const call = `(await session.get('${url}')).length`;
    expect(await outcomeOf(withHar(path, 'record', call))).toBe(String(64 * MiB + 1));
    expect(JSON.parse(readFileSync(path, 'utf8')).log.entries[0].response.content).not.toHaveProperty('text');
    expect(await outcomeOf(withHar(path, 'replay', call))).toMatch(refusal('FileError', 'too large to record'));
  });

  test('bodies past 256 MiB in all are left out, and those that are kept need little heap', async () => {
    const path = join(temporaryFolder(), 'a.har');
    const { url } = await serveReply({ body: Buffer.alloc(8 * MiB, 'a') });
    await outcomeOf(withHar(path, 'record', `(async () => { for (let n = 33; n--;) await session.get('${url}'); })()`));
    const file = readFileSync(path);
    expect(Math.floor(file.length / MiB)).toBe(256);
    expect(file.toString('utf8', file.length - 2000)).toContain('too large to record');
  });
});
