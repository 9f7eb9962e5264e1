import { DecodeError, get, InvalidRequestError, ResponseTooLargeError, ValidationError } from 'grequests';
import * as valibot from 'valibot';
import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import { failureOf } from '../support/outcomes';
import { serve, serveReply } from '../support/servers';
import { served, typed } from './support';

test('a buffered body is read again and again, in any form', async () => {
  const response = await served('\ufeff{"a":1}');
  response.json().a = 2;
  expect(response.string()).toBe('{"a":1}');
  expect(response.bytes()).toEqual(Buffer.from('\ufeff{"a":1}'));
  expect(response.json()).toEqual({ a: 1 });
});

test.each(['bytes', 'string', 'json', 'xml', 'downloadToFile'])(
  '%s() fails once the buffer is cleared',
  async (name) => {
    const response = await served('[1]', typed('text/plain; charset=big5'));
    response.clearInternalBuffer();
    const error = await failureOf((async () => response[name](name === 'downloadToFile' ? 'unwritten' : undefined))());
    expect(error).toMatchObject({
      code: 'ERR_BODY_UNAVAILABLE',
      message: expect.stringContaining('clearInternalBuffer'),
    });
    expect(response).toMatchObject({ statusCode: 200, length: 3, encoding: 'big5' });
  },
);

test('a schema may be async on a stream, and says so where it may not', async () => {
  const schema = z.string().refine(async (text) => text === 'yes');
  expect(await (await served('"yes"', {}, { stream: true })).json(schema)).toBe('yes');
  await expect((await served('"no"', {}, { stream: true })).json(schema)).rejects.toThrow(ValidationError);
  const buffered = await served('"yes"');
  expect(() => buffered.json(schema)).toThrow(/synchronous.*stream: true/);
});

describe.each([false, true])('with stream: %s', (stream) => {
  const json = async (body, ...options) => (await served(body, {}, { stream })).json(...options);
  const xml = async (body, options = undefined) => (await served(body, {}, { stream })).xml(options);

  test.each([
    ['an empty body', 204, undefined, '', /not JSON \(status 204, no Content-Type\): it is empty/],
    ['a page', 502, 'text/html', `<h1>Bad${'!'.repeat(999)}`, /status 502, text\/html.*starts with "<h1>Bad!{93}"…$/],
    ['half a document', 200, 'application/json', '{"a":', /status 200, application\/json.*"{\\"a\\":"$/],
  ])('json() of %s tells what came instead', async (_, status, type, body, message) => {
    const { url } = await serveReply({ status, headers: typed(type), body });
    const response = await get(url, { stream });
    const error = await failureOf((async () => response.json())());
    expect(error).toBeInstanceOf(DecodeError);
    expect(error).toMatchObject({ method: 'GET', url: `${url}/`, message: expect.stringMatching(message) });
  });

  test.each([
    ['9007199254740991', 9007199254740991],
    ['9007199254740992', 9007199254740992n],
    ['[-12345678901234567890,1]', [-12345678901234567890n, 1]],
    ['[0.12345678901234567890,12345678901234567890e0]', [0.12345678901234568, 12345678901234567000]],
    ['{"12345678901234567890":"\\" 12345678901234567890"}', { '12345678901234567890': '" 12345678901234567890' }],
    ['["\\\\",12345678901234567890]', ['\\', 12345678901234567890n]],
  ])('json({ bigint: true }) reads %s exactly', async (body, value) => {
    expect(await json(body, { bigint: true })).toEqual(value);
  });

  test.each(['{12345678901234567890:1}', '012345678901234567890'])('bigint does not make %s JSON', async (body) => {
    await expect(json(body, { bigint: true })).rejects.toThrow(DecodeError);
  });

  describe.each([
    ['zod', z.array(z.object({ id: z.string().transform(Number) }))],
    ['valibot', valibot.array(valibot.object({ id: valibot.pipe(valibot.string(), valibot.transform(Number)) }))],
  ])('json(schema) with %s', (_, schema) => {
    test("gives the schema's output", async () => {
      expect(await json('[{"id":"7","more":1}]', schema)).toEqual([{ id: 7 }]);
    });

    test('names the first places that do not match, and lists them all', async () => {
      const error = await failureOf(json('[{"id":"7"},{"id":1},{"id":2},{"id":3},{"id":4}]', schema));
      expect(error).toBeInstanceOf(ValidationError);
      expect(error.message).toMatch(/^GET http.*: 1\.id: .*3\.id: .*and 1 more/);
      expect(error.issues).toHaveLength(4);
    });

    test('tells a body that is no JSON from one that does not match', async () => {
      await expect(json('<p>', schema)).rejects.toThrow(DecodeError);
      await expect(json('null', schema)).rejects.toThrow(ValidationError);
    });
  });

  test('a schema can be given big integers', async () => {
    expect(await json('12345678901234567890', z.bigint(), { bigint: true })).toBe(12345678901234567890n);
  });

  test.each([
    ['json', [{ bigInt: true }], 'Did you mean "json().bigint"'],
    ['json', [z.string(), { bigint: 1 }], 'true or false'],
    ['json', [JSON.parse], 'a Standard Schema'],
    ['xml', [{ arrays: 'b' }], 'must be an array'],
  ])('a wrong option to %s() is refused, and the body is still there', async (name, options, message) => {
    const response = await served('kept', {}, { stream });
    const error = await failureOf((async () => response[name](...options))());
    expect(error).toBeInstanceOf(InvalidRequestError);
    expect(error.message).toContain(message);
    expect(await response.string()).toBe('kept');
  });

  test.each([
    ['<a id="1"><b>007</b><b>x</b></a>', { a: { '@id': '1', b: ['007', 'x'] } }],
    ['<a id="1"> true </a>', { a: { '@id': '1', '#text': ' true ' } }],
    ['<a>\n <b/>\n <c d=""/>\n</a>', { a: { b: '', c: { '@d': '' } } }],
    ['<a>x<b>y</b>z</a>', { a: { b: 'y', '#text': 'xz' } }],
    ['<a>&lt;&#233;&#x1F600;<![CDATA[&<]]><!-- c --><?p i?>!</a>', { a: '<é😀&<!' }],
    ['<s:a xmlns:s="urn:s"><s:b>1</s:b></s:a>', { 's:a': { '@xmlns:s': 'urn:s', 's:b': '1' } }],
    ['\n<?xml version="1.0"?><!DOCTYPE a SYSTEM "a.dtd"><a/>\n', { a: '' }],
    ['<a><constructor>1</constructor><toString/></a>', { a: { constructor: '1', toString: '' } }],
  ])('xml() reads %j', async (body, value) => {
    expect(await xml(body)).toEqual(value);
  });

  test('__proto__ is an ordinary name', async () => {
    const body = '<__proto__ __proto__="1"><__proto__><x/></__proto__></__proto__>';
    expect(JSON.stringify(await xml(body))).toBe('{"__proto__":{"@__proto__":"1","__proto__":{"x":""}}}');
    expect(Object.keys((await xml(body, { preserveOrder: true })).attributes)).toEqual(['__proto__']);
    const text = '{"__proto__":12345678901234567890}';
    expect(Object.entries(await json(text, { bigint: true }))).toEqual([['__proto__', 12345678901234567890n]]);
  });

  test('xml({ arrays }) gives lists at any depth', async () => {
    expect(await xml('<a><b><b>1</b></b><c/></a>', { arrays: ['b', 'z'] })).toEqual({
      a: { b: [{ b: ['1'] }], c: '' },
    });
  });

  test('xml({ preserveOrder: true }) keeps mixed content', async () => {
    expect(await xml('<p id="1">a<![CDATA[b]]><i>c</i> </p>', { preserveOrder: true })).toEqual({
      name: 'p',
      attributes: { id: '1' },
      children: ['ab', { name: 'i', attributes: {}, children: ['c'] }, ' '],
    });
  });

  test.each([
    '',
    '{"a":1}',
    '<?xml version="1.0"?>',
    '<a><b>1</b>',
    '<a><b></a></b>',
    '<a/><b/>',
    '<a/>junk',
    '<a b=1/>',
    '<a b="1" b="2"/>',
    '<a>AT&T</a>',
    '<a>&constructor;</a>',
    '<a>&#0;</a>',
    '<!DOCTYPE a [<!ENTITY x "1"><!ENTITY y "&x;&x;">]><a>&y;</a>',
  ])('xml() refuses %j', async (body) => {
    const error = await failureOf(xml(body));
    expect(error).toBeInstanceOf(DecodeError);
    expect(error.message).toMatch(/^GET .*not XML \(status 200/);
  });

  test('an external entity is never read', async () => {
    const other = await serve();
    const body = `<!DOCTYPE a SYSTEM "${other.url}/dtd" [<!ENTITY x SYSTEM "${other.url}/x">]><a>&x;</a>`;
    await expect(xml(body)).rejects.toThrow(DecodeError);
    expect(other.connections).toBe(0);
  });

  test('XML nests up to 1000 levels', async () => {
    const nested = (depth) => '<a>'.repeat(depth) + '</a>'.repeat(depth);
    expect(await xml(nested(1000))).toHaveProperty('a.a.a');
    await expect(xml(nested(1001))).rejects.toThrow(ResponseTooLargeError);
  });
});
