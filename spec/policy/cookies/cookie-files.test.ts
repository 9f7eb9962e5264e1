import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { inspect } from 'node:util';
import fc from 'fast-check';
import { FileError, Session } from 'grequests';
import { describe, expect, test } from 'vitest';
import { temporaryFolder } from '../../support/files';
import { failureOf } from '../../support/outcomes';
import { serve } from '../../support/servers';

const JSON_FILE = readFileSync(join(import.meta.dirname, 'fixtures/cookies-v1.json'), 'utf8');
const line = (text) => `${text.replaceAll('|', '\t')}\n`;
const NETSCAPE_FILE = [
  '# Netscape HTTP Cookie File',
  '',
  '#HttpOnly_app.test|FALSE|/|FALSE|0|sid|abc123',
  '.app.test|TRUE|/|FALSE|32472144000|theme|dark',
  'app.test|FALSE|/|TRUE|0|token|s3',
  'app.test|FALSE|/shop|FALSE|0|cart|café',
]
  .map(line)
  .join('');

const fileWith = (contents) => join(temporaryFolder({ cookies: contents }), 'cookies');

async function loaded(contents) {
  const session = new Session();
  await session.loadCookies(fileWith(contents));
  return session.cookieJar;
}

describe.each([
  ['cookies.txt', NETSCAPE_FILE],
  ['JSON', JSON_FILE],
])('%s', (_, text) => {
  test.each([
    ['as it is', text],
    ['with CRLF', text.replaceAll('\n', '\r\n')],
    ['with CR', text.replaceAll('\n', '\r')],
    ['with spaces at its line ends', text.replaceAll('\n', ' \t\n')],
    ['with no last line end', text.trimEnd()],
    ['with a byte-order mark', `\ufeff${text}`],
    ['in UTF-16', Buffer.from(`\ufeff${text}`, 'utf16le')],
    ['in big-endian UTF-16 with no mark', Buffer.from(text, 'utf16le').swap16()],
  ])('%s gives the same cookies', async (_, contents) => {
    expect(await (await loaded(contents)).getCookies('https://app.test/shop', { sort: true })).toMatchObject([
      { key: 'cart', value: 'café', path: '/shop' },
      { key: 'sid', value: 'abc123', httpOnly: true, hostOnly: true, secure: false, expires: 'Infinity' },
      { key: 'theme', value: 'dark', httpOnly: false, hostOnly: false, expires: new Date('2999-01-01') },
      { key: 'token', value: 's3', secure: true },
    ]);
  });
});

test('each cookie of a file in mixed encodings goes back in its own bytes', async () => {
  const server = await serve();
  const pairs = ['a|caf\xc3\xa9', 'b|caf\xe9', 'c|\x93\x8c'];
  await using session = new Session();
  await session.loadCookies(
    fileWith(Buffer.from(pairs.map((pair) => line(`127.0.0.1|FALSE|/|FALSE|0|${pair}\r`)).join(''), 'latin1')),
  );
  await session.get(server.url);
  expect(server.requests[0].headers.cookie).toBe(pairs.join('; ').replaceAll('|', '='));
});

test.each([
  ['app.test|FALSE|/|FALSE|0|a| 1 ', 'http://app.test/', 'a=1'],
  ['app.test|FALSE|/|FALSE|0|a|', 'http://app.test/', 'a='],
  ['app.test|FALSE|/|FALSE|0|a', 'http://app.test/', 'a='],
  ['app.test|FALSE|/|FALSE||a|1', 'http://app.test/', 'a=1'],
  ['App.Test|false|/|false|32472144000.25|a|1', 'http://app.test/', 'a=1'],
  ['app.test|FALSE|/|FALSE|13412345678901234|a|1', 'http://app.test/', 'a=1'],
  ['app.test|FALSE|/|FALSE|1|a|1', 'http://app.test/', ''],
  ['app.test|FALSE|/|FALSE|0|a|1', 'http://sub.app.test/', ''],
  ['app.test|TRUE|/|FALSE|0|a|1', 'http://sub.app.test/', 'a=1'],
  ['.com|TRUE|/|FALSE|0|a|1', 'http://example.com/', ''],
  ['localhost:8080|FALSE|/|FALSE|0|a|1', 'http://localhost:8080/', 'a=1'],
  ['127.0.0.1|FALSE|/|FALSE|0|a|1', 'http://127.0.0.1/', 'a=1'],
  ['::1|FALSE|/|FALSE|0|a|1', 'http://[::1]/', 'a=1'],
  ['[::1]|FALSE|/|FALSE|0|a|1', 'http://[::1]/', 'a=1'],
  ['[::1]:8080|FALSE|/|FALSE|0|a|1', 'http://[::1]/', 'a=1'],
  ['bücher.test|FALSE|/|FALSE|0|a|1', 'http://bücher.test/', 'a=1'],
  ['app.test|FALSE|/|FALSE|0|__proto__|#1', 'http://app.test/', '__proto__=#1'],
  ['# app.test|FALSE|/|FALSE|0|a|1', 'http://app.test/', ''],
])('the line %s gives %s "%s"', async (text, url, expected) => {
  expect(await (await loaded(line(text))).getCookieString(url)).toBe(expected);
});

test.each([
  ['nothing', '', /it is empty/],
  ['half its JSON', JSON_FILE.slice(0, 500), /cut short/],
  ["another program's JSON", '[{"name":"a","value":"abc123"}]', /saveCookies did not write it/],
  ['no version', JSON_FILE.replace('"version"', '"v"'), /format version/],
  ['no list', '{"format":"grequests-cookies","version":1}', /no list/],
  ['a wrong type', JSON_FILE.replace('"s3"', '3'), /cookie 3 is damaged/],
  ['a bad date', JSON_FILE.replace('2999-01', 'soon-99'), /cookie 2 is damaged/],
  ['a line break in a value', JSON_FILE.replace('"s3"', '"a\\r\\nX: 1"'), /cookie 3 is damaged/],
  ['half a line', `${NETSCAPE_FILE}app.test\tFALSE\t/`, /line 7 is not a cookie/],
  ['spaces for tabs', NETSCAPE_FILE.replaceAll('\t', ' '), /line 3 .* tabs/],
  ['a second cookie in a value', NETSCAPE_FILE.replace('s3', 'a; b=1'), /line 5/],
  ['a web page', '<!doctype html>\n<title>abc123</title>', /line 1/],
  ['zeros', Buffer.alloc(64), /line 1/],
])(
  'a file with %s is a FileError that quotes none of it, and the jar stays as it was',
  async (_, contents, message) => {
    const session = new Session();
    await session.cookieJar.setCookie('sid=mine', 'http://app.test/');
    const path = fileWith(contents);
    const error = await failureOf(session.loadCookies(path));
    expect(error).toMatchObject({ name: 'FileError', path, message: expect.stringMatching(message) });
    expect(inspect(error)).not.toContain('abc123');
    expect((await session.cookieJar.serialize()).cookies).toMatchObject([{ value: 'mine' }]);
  },
);

async function loadsOrRefuses(path, contents) {
  writeFileSync(path, contents);
  const outcome = await new Session().loadCookies(path).catch((error) => error);
  expect(outcome === undefined || outcome instanceof FileError).toBe(true);
}

test('any damage to a file gives cookies or a FileError', async () => {
  const path = fileWith('');
  const junk = fc.oneof(
    fc.string({ unit: 'binary' }),
    fc.constantFrom('\t', '\n', '"', 'null', '1e999', '-', '[', ':'),
  );
  const damaged = fc
    .tuple(fc.constantFrom(JSON_FILE, NETSCAPE_FILE), fc.nat(), fc.nat(8), junk)
    .map(([text, at, drop, put]) => text.slice(0, at % text.length) + put + text.slice((at % text.length) + drop));
  const property = fc.asyncProperty(fc.oneof(damaged, fc.uint8Array()), (contents) => loadsOrRefuses(path, contents));
  await fc.assert(property, { seed: 1, numRuns: 300 });
});

test.each([' ', '\t', '\r', '.', '9', '[', ']:1', 'a.', '東京'])(
  'a very long run of %j, in any field, is got through',
  async (unit) => {
    const path = fileWith('');
    const run = `${unit.repeat(300_000)}x`;
    const fields = ['app.test', 'TRUE', '/', 'TRUE', '0', 'a', '1'];
    for (const at of fields.keys()) await loadsOrRefuses(path, fields.with(at, fields[at] + run).join('\t'));
    await loadsOrRefuses(path, `[${run}`);
    await loadsOrRefuses(path, JSON_FILE.replace('2999', run));
  },
);
