import { join } from 'node:path';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { inspect } from 'node:util';
import { fileUploadFromDisk, InvalidRequestError, prepareRequest, Session } from 'grequests';
import { describe, expect, test } from 'vitest';
import { temporaryFolder } from '../support/files';
import { serve } from '../support/servers';
import { basic } from './arrivals';

const SITE = 'http://app.test';
const BARE = { 'User-Agent': null, Accept: null, 'Accept-Encoding': null };
const bodyShown = async (options) => {
  const text = String(await prepareRequest('POST', SITE, options));
  return text.slice(text.indexOf('\r\n\r\n') + 4);
};

describe('changing a prepared request', () => {
  test('every field reaches the server, and a clone is left as it was', async () => {
    const server = await serve();
    await using session = new Session();
    const request = await prepareRequest('POST', `${server.url}/old`, { json: [1] });
    const clone = request.clone();
    request.method = 'put';
    request.url = `${server.url.replace('//', '//ada:pw@')}/new?a=1`;
    request.headers.set('X-A', '1');
    request.body = '["é"]';
    await session.send(request);
    await session.send(clone);
    expect(server.requests[0]).toMatchObject({
      method: 'PUT',
      url: '/new?a=1',
      body: Buffer.from('["é"]'),
      headers: { authorization: basic('ada:pw'), 'x-a': '1', 'content-type': 'application/json' },
    });
    expect(server.requests[1]).toMatchObject({ method: 'POST', url: '/old', body: Buffer.from('[1]') });
    expect(server.requests[1].headers).not.toHaveProperty('x-a');
  });

  test("send's options merge by key with those it was prepared with", async () => {
    const away = await serve(() => {});
    const home = await serve((_, response) => response.writeHead(302, { Location: away.url }).end());
    await using session = new Session();
    const request = await session.prepareRequest('GET', home.url, {
      headers: { 'X-A': '1', 'X-B': '2' },
      cookies: { a: 1 },
      sensitiveHeaders: ['X-A'],
      timeouts: { read: 20_000 },
    });
    const controller = new AbortController();
    away.server.on('request', () => controller.abort());
    const more = { cookies: { b: 2 }, sensitiveHeaders: ['X-B'], timeouts: 0, signal: controller.signal };
    await expect(session.send(request, more)).rejects.toMatchObject({ code: 'ERR_ABORTED' });
    expect(home.requests[0].headers).toMatchObject({ 'x-a': '1', 'x-b': '2', cookie: 'a=1; b=2' });
    expect(away.requests[0].rawHeaders.join()).not.toMatch(/X-A|X-B|Cookie/);
  });

  test('the framing follows a new body or new headers', async () => {
    const server = await serve();
    await using session = new Session();
    const request = await prepareRequest('POST', server.url, { body: 'abc' });
    for (const change of [{ headers: { 'X-A': '1' } }, { body: Readable.from(['x']) }, { body: null }]) {
      await session.send(Object.assign(request, change));
    }
    const seen = server.requests.map(({ headers, body }) => [headers['content-length'], body.toString()]);
    expect(seen).toEqual([
      ['3', 'abc'],
      [undefined, 'x'],
      ['0', ''],
    ]);
  });

  test('a body that is not in memory can be read, and given to another request', async () => {
    const body = await fileUploadFromDisk(join(temporaryFolder({ a: 'abc' }), 'a'));
    const [first, second] = [await prepareRequest('PUT', SITE, { body }), await prepareRequest('PUT', SITE)];
    second.body = first.body;
    expect(String(await buffer(first.body))).toBe('abc');
    expect(String(await buffer(second.body))).toBe('abc');
    expect(second.headers.get('Content-Length')).toBe('3');
  });

  test.each([
    ['method', 'GET /'],
    ['url', '/relative'],
    ['headers', { 'X-A': 'a\nb' }],
    ['body', { a: 1 }],
  ])('a bad %s throws and changes nothing', async (field, value) => {
    const request = await prepareRequest('POST', SITE, { json: 1 });
    const before = String(request);
    expect(() => (request[field] = value)).toThrow(InvalidRequestError);
    expect(String(request)).toBe(before);
  });
});

describe('toString', () => {
  test('is the HTTP text', async () => {
    const request = await prepareRequest('POST', `${SITE}:8080/a?q=tea#top`, { json: ['é'], headers: BARE });
    expect(request.toString()).toBe(
      'POST /a?q=tea HTTP/1.1\r\nHost: app.test:8080\r\nContent-Type: application/json\r\nContent-Length: 6\r\n\r\n["é"]',
    );
  });

  test('shows a Host override once', async () => {
    expect(String(await prepareRequest('GET', SITE, { host: 'other.test', headers: BARE }))).toBe(
      'GET / HTTP/1.1\r\nHost: other.test\r\n\r\n',
    );
  });

  test('names bytes, files and streams without reading them', async () => {
    const path = join(temporaryFolder({ a: 'abc' }), 'a');
    const stream = Readable.from(['x']);
    expect(await bodyShown({ body: Buffer.from([0xff, 0]) })).toBe('<2 bytes>');
    expect(await bodyShown({ body: await fileUploadFromDisk(path) })).toBe(`<${path}>`);
    expect(await bodyShown({ body: new Blob(['small']) })).toBe('small');
    expect(await bodyShown({ body: stream })).toBe('<stream>');
    expect(stream.readableDidRead).toBe(false);
  });
});

describe('toCurl', () => {
  test('is one quoted command', async () => {
    const request = await prepareRequest('PUT', `${SITE}/it's`, {
      json: "$(a) 'b'",
      headers: { 'User-Agent': null, 'Accept-Encoding': null },
    });
    expect(request.toCurl()).toBe(
      `curl -X PUT 'http://app.test/it'\\''s' -H 'Accept: */*' -H 'Content-Type: application/json' -H 'User-Agent:' --data-raw '"$(a) '\\''b'\\''"'`,
    );
  });

  test.each([
    ['a control character in a body', { body: 'a\x1b[2J\r\x9b' }],
    ['one in a header', { headers: { 'X-A': 'a\tb\xc2\x9b' } }],
    ['binary', { body: Buffer.from([0, 255]) }],
  ])('writes %s in printable ASCII', async (_, options) => {
    expect((await prepareRequest('POST', SITE, options)).toCurl()).toMatch(/^[\x20-\x7e]+$/);
  });

  test('says what it cannot hold', async () => {
    expect((await prepareRequest('POST', SITE, { body: Readable.from(['x']) })).toCurl()).toContain(
      '# the body holds a stream',
    );
  });
});

describe('secrets', () => {
  const SECRET = 'hunter2';
  const part = (more) => ({ files: { fileContents: SECRET, ...more } });
  test.each([
    ['a header', { headers: { Authorization: `Bearer ${SECRET}` } }],
    ['a header that looks secret', { headers: { 'X-Auth-Token': SECRET } }],
    ['a header named sensitive', { headers: { 'X-Tenant': SECRET }, sensitiveHeaders: ['x-tenant'] }],
    ['a cookie', { cookies: { id: SECRET } }],
    ['a query token', { params: { access_token: SECRET } }],
    ['a nested query key', { params: { user: { pin: SECRET } } }],
    ['a form field', { data: { user: 'ada', password: SECRET } }],
    ['a form sent as text', { body: `user=ada&password=${SECRET}` }],
    ['a JSON field', { json: [{ login: { apiKey: SECRET } }] }],
    ['a JSON object', { json: { credentials: { a: ['}', SECRET] } } }],
    ['JSON lines', { body: `{"a":1}\n{"token": "${SECRET}"}\n` }],
    ['JSON after a byte-order mark', { body: `\ufeff{"token":"${SECRET}"}` }],
    ['JSON that is cut short', { body: `{"token":"${SECRET}` }],
    ['an XML element', { xml: { login: { 's:pin': SECRET } } }],
    ['XML under a secret element', { xml: `<a><credentials><b><![CDATA[${SECRET}]]></b></credentials></a>` }],
    ['an XML attribute', { xml: `<a token = '${SECRET}'/>` }],
    ['a multipart field', { data: { password: `a\r\n--${SECRET}` }, files: [] }],
    ['a multipart file', part({ fieldName: 'privateKey', fileName: 'id.pem' })],
    ['a JSON part', part({ fileContents: `{"secret":"${SECRET}"}`, fileMime: 'application/json' })],
    ["a part's header", part({ fileContents: 'x', headers: { 'X-Token': SECRET } })],
  ])('in %s show only when asked for', async (_, options) => {
    const request = await prepareRequest('POST', SITE, options);
    for (const shown of [String(request), request.toCurl(), inspect(request), JSON.stringify(request)]) {
      expect(shown).not.toContain(SECRET);
    }
    expect(request.toString({ redact: false })).toContain(SECRET);
    expect(request.toCurl({ redact: false })).toContain(SECRET);
  });

  test('user info shows only as a hidden header', async () => {
    const request = await prepareRequest('GET', `http://ada:${SECRET}@app.test/`);
    expect(request.toCurl()).toMatch(/^curl 'http:\/\/app.test\/' .*-H 'Authorization: REDACTED'/);
  });

  test.each([
    [
      '{ "id": 18446744073709551616, "token" : 7, "é": "\\u20ac \\"key\\": 1" }',
      '{ "id": 18446744073709551616, "token" : "REDACTED", "é": "\\u20ac \\"key\\": 1" }',
    ],
    [
      '<a id="1"><token/><b>é</b><token c="d">x</token></a>',
      '<a id="1"><token/><b>é</b><token c="d">REDACTED</token></a>',
    ],
    ['a=%7e&pwd=x&flag', 'a=%7e&pwd=REDACTED&flag'],
    ['plain words', 'plain words'],
  ])('the rest of %s is shown as it is', async (body, shown) => {
    expect(await bodyShown({ body })).toBe(shown);
  });
});
