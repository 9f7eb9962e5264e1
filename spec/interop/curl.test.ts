// What `toCurl()` prints, run by a real shell and a real curl, against what we send ourselves.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { fileUploadFromDisk, Session } from 'grequests';
import { beforeAll, describe, expect, test } from 'vitest';
import { temporaryFolder } from '../support/files';
import { serve } from '../support/servers';

const EVERY_BYTE = Buffer.from(Array.from({ length: 256 }, (_, byte) => byte));
const SHELL_TEXT = `it's "$(touch a)" \`touch b\`; touch c & $HOME \\n %s !! # é`;
const fromDisk = (name, contents) => fileUploadFromDisk(join(temporaryFolder({ [name]: contents }), name));

beforeAll(() => {
  try {
    execFileSync('curl', ['--version']);
  } catch (cause) {
    throw new Error('curl is missing. Run: apt-get install curl', { cause });
  }
});

/** Runs the command in an empty folder, which it must leave empty. */
async function run(shell, command, input = '') {
  const script = join(temporaryFolder(), 'command.sh');
  const cwd = temporaryFolder();
  writeFileSync(script, command);
  const child = spawn(shell, [script], {
    cwd,
    env: { PATH: process.env.PATH, HOME: cwd },
    stdio: ['pipe', 'ignore', 'pipe'],
  });
  child.stdin.on('error', () => {}).end(input);
  const [stderr, [code]] = await Promise.all([text(child.stderr), once(child, 'close')]);
  expect(code, stderr).toBe(0);
  expect(readdirSync(cwd)).toEqual([]);
}

function summaryOf({ method, url, headersDistinct, body }) {
  return { method, url, headers: { ...headersDistinct, connection: undefined }, body: body.toString('latin1') };
}

describe.each(['sh', 'bash'])('under %s, curl sends the same request for', (shell) => {
  test.each([
    ['a plain GET', 'GET', '/', {}],
    ['HEAD', 'HEAD', '/', {}],
    ['HEAD with a body', 'HEAD', '/', { body: 'x' }],
    ['an empty POST', 'POST', '/', {}],
    ['DELETE', 'DELETE', '/', {}],
    ['another method', 'M-SEARCH', '/', { body: 'x' }],
    ['GET with a body', 'GET', '/', { json: { a: 1 } }],
    ['brackets and quotes in the URL', 'GET', "/it's/[1-3]/%2f?a[]={b,c}&d='&%zz#top", { params: { q: SHELL_TEXT } }],
    ['an empty query', 'GET', '/a?', {}],
    ['credentials and cookies', 'GET', '/', { auth: ['zoë', SHELL_TEXT], cookies: { a: "it's", b: 'é' } }],
    ['a Host override', 'GET', '/', { host: 'app.test', isAjax: true, userAgent: 'tea/1' }],
    [
      'awkward headers',
      'GET',
      '/',
      { headers: { 'X-A': ['1', SHELL_TEXT], 'X-Empty': '', 'X-Blank': ' ', "X-'`$": '@a\tb\xc3\xa9' } },
    ],
    [
      'removed defaults',
      'POST',
      '/',
      { body: Buffer.from('x'), headers: { 'User-Agent': null, Accept: null, 'Accept-Encoding': null } },
    ],
    ['a form', 'POST', '/', { data: { a: SHELL_TEXT, b: [1, 2] } }],
    ['JSON', 'PATCH', '/', { json: { a: SHELL_TEXT, id: 2n ** 64n } }],
    ['XML', 'PUT', '/', { xml: { a: SHELL_TEXT } }],
    ['an empty body', 'POST', '/', { body: '' }],
    ['text that names a file', 'POST', '/', { body: '@command.sh' }],
    ['line ends', 'POST', '/', { body: '-a\r\nb\n\n' }],
    ['every byte', 'POST', '/', { body: EVERY_BYTE }],
    ['more than an argument can hold', 'POST', '/', { body: 'x'.repeat(1_100_000) }],
    ['a Blob', 'POST', '/', { body: new Blob([EVERY_BYTE], { type: 'a/b' }) }],
    ['hand-set chunking', 'POST', '/', { body: 'x', headers: { 'Transfer-Encoding': 'chunked' } }],
    [
      'multipart in memory',
      'POST',
      '/',
      { data: { a: SHELL_TEXT }, files: { fileName: SHELL_TEXT, fileContents: EVERY_BYTE } },
    ],
    ['a raw file', 'PUT', '/', async () => ({ body: await fromDisk(SHELL_TEXT, EVERY_BYTE) })],
    [
      'files from disk',
      'POST',
      '/',
      async () => ({ data: { a: 1 }, files: [await fromDisk('-a.png', EVERY_BYTE), await fromDisk('b', '')] }),
    ],
  ])('%s', async (_, method, path, options) => {
    const server = await serve((_, response) => response.writeHead(204).end());
    await using session = new Session();
    const request = await session.prepareRequest(
      method,
      server.url + path,
      typeof options === 'function' ? await options() : options,
    );
    await session.send(request);
    await run(shell, request.toCurl({ redact: false }));
    expect(summaryOf(server.requests[1])).toEqual(summaryOf(server.requests[0]));
  });

  test('a stream, given on standard input', async () => {
    const server = await serve();
    await using session = new Session();
    const request = await session.prepareRequest('POST', server.url, {
      files: { fileContents: Readable.from([EVERY_BYTE]) },
    });
    await run(shell, request.toCurl(), EVERY_BYTE);
    await session.send(request);
    expect(server.requests[0].body).toEqual(server.requests[1].body);
  });

  test('a redacted command, but for its secrets', async () => {
    const server = await serve();
    await using session = new Session({ auth: ['ada', 'pw'] });
    const request = await session.prepareRequest('POST', server.url, {
      params: { q: 1, token: 2 },
      json: { a: 1, password: 'pw' },
    });
    await run(shell, request.toCurl());
    expect(summaryOf(server.requests[0])).toMatchObject({
      url: '/?q=1&token=REDACTED',
      headers: { authorization: ['REDACTED'] },
      body: '{"a":1,"password":"REDACTED"}',
    });
  });
});
