import { DecodeError, get, InvalidRequestError, Response, ResponseTooLargeError, ValidationError } from 'grequests';
import fc from 'fast-check';
import * as valibot from 'valibot';
import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import { failureOf } from '../support/outcomes';
import { runScript } from '../support/script';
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

describe('XML entities', () => {
  const read = (declarations, root, options = {}) =>
    Response.from({ body: `<!DOCTYPE a [${declarations}]>${root}` }).xml(options);

  test.each([
    ['<!ENTITY x "y">', '<a>&x;</a>', 'y'],
    ['<!ENTITY ns "http://ns.test/">', '<a xmlns="&ns;"/>', { '@xmlns': 'http://ns.test/' }],
    [`<!ENTITY y '"&x;&x;"'><!ENTITY x "1"><!ENTITY x "2">`, '<a>&y;</a>', '"11"'],
    ['<!ENTITY x "&#169; &amp; &lt;b> &#38;#60; &#x1F600;">', '<a>&x;</a>', '© & <b> < 😀'],
    ['<!ENTITY x "1\n2">', '<a b="&x;">&x;</a>', { '@b': '1 2', '#text': '1\n2' }],
    [
      `<!ENTITY x "<b c='&y;'>&y;</b>"><!ENTITY y "1">`,
      '<a>&x;&x;</a>',
      { b: Array(2).fill({ '@c': '1', '#text': '1' }) },
    ],
    ['<!-- <!ENTITY x "no"> --><!ENTITY % x "no"><!ENTITY x "yes">', '<a>&x;<![CDATA[&x;]]></a>', 'yes&x;'],
    ['<!ENTITY __proto__ "1"><!ENTITY unused SYSTEM "file.xml"><!ENTITY lt "no">', '<a>&__proto__;&lt;</a>', '1<'],
  ])('%s in %s', (declarations, root, a) => {
    expect(read(declarations, root)).toEqual({ a });
  });

  test('markup in an entity keeps its place in the text', () => {
    const { children } = read('<!ENTITY x "2<b/>3">', '<a>1&x;4</a>', { preserveOrder: true });
    expect(children).toEqual(['12', { name: 'b', attributes: {}, children: [] }, '34']);
  });

  test.each([
    ['', '<a>&nbsp;</a>', '&nbsp; is not declared'],
    ['<!ENTITY x SYSTEM "file.xml">', '<a>&x;</a>', '&x; is external'],
    ['<!ENTITY x "&y;"><!ENTITY y "&x;">', '<a>&x;</a>', '&x; refers to itself'],
    ['<!ENTITY x "<b/>">', '<a b="&x;"/>', 'which an attribute cannot'],
    ['<!ENTITY x "<b>">', '<a>&x;</b></a>', 'unclosed tag'],
    ['<!ENTITY x "&#0;">', '<a>&x;</a>', 'not a character of XML'],
  ])('%s in %s is a DecodeError that says why', (declarations, root, why) => {
    expect(() => read(declarations, root)).toThrow(DecodeError);
    expect(() => read(declarations, root)).toThrow(why);
  });

  test('they nest 32 deep, and add 1 Mi characters and four times the document', () => {
    const chain = (length) =>
      Array.from({ length }, (_, at) => `<!ENTITY e${at} "${at ? `&e${at - 1};` : 'x'}">`).join('');
    expect(read(chain(32), '<a>&e31;</a>')).toEqual({ a: 'x' });
    expect(() => read(chain(33), '<a>&e9;&e32;</a>')).toThrow(ResponseTooLargeError);
    const uses = (count) => read(`<!ENTITY x "${'y'.repeat(1024)}">`, `<a>${'&x;'.repeat(count)}</a>`);
    expect(uses(1030).a).toHaveLength(1030 * 1024);
    expect(() => uses(1050)).toThrow(ResponseTooLargeError);
  });

  test('any content reads the same when it is moved into an entity', () => {
    const piece = fc.constantFrom(
      'x',
      ' ',
      '&amp;',
      '&lt;',
      '<b/>',
      "<c d='&amp;'>y</c>",
      '<![CDATA[&z;]]>',
      '<!--&z;-->',
    );
    const content = fc.array(piece).map((pieces) => pieces.join(''));
    const property = fc.property(content, content, fc.boolean(), (outer, inner, preserveOrder) => {
      const moved = read(`<!ENTITY i "${inner}"><!ENTITY o "${outer}&i;">`, '<a>&o;-&i;</a>', { preserveOrder });
      expect(moved).toEqual(read('', `<a>${outer}${inner}-${inner}</a>`, { preserveOrder }));
    });
    fc.assert(property, { seed: 13 });
  });

  test('a long run of references reads whole in text, an attribute and CDATA', () => {
    const run = '&lt;\r\n'.repeat(40_000);
    expect(read('', `<a b="${run}"><c>${run}</c><![CDATA[${run}]]></a>`).a).toEqual({
      '@b': '< '.repeat(40_000),
      c: '<\n'.repeat(40_000),
      '#text': '&lt;\n'.repeat(40_000),
    });
  });
});

test('JSON nests 100,000 levels, and brackets in strings or side by side do not count', () => {
  const read = (body, options = {}) => Response.from({ body }).json(options);
  const nested = (depth) => '['.repeat(depth) + ']'.repeat(depth);
  for (const options of [{}, { bigint: true }]) {
    expect(read(nested(100_000), options).length).toBe(1);
    expect(() => read(nested(100_001), options)).toThrow(ResponseTooLargeError);
  }
  expect(() => read(`[${'{},'.repeat(9999)}${'{"a":'.repeat(100_001)}`)).toThrow(ResponseTooLargeError);
  expect(read(`["${'['.repeat(100_001)}"${',[]'.repeat(100_001)}]`).length).toBe(100_002);
});

test.each([
  ["{ user: { roles: new Set(['admin']) } }", '{"user":{"roles":{}}}', 'json.user.roles is a Set'],
  ['[{ id: 1n, by: new Map([[1, 2]]) }]', '[{"id":1,"by":{}}]', 'json[0].by is a Map'],
])('json: %s goes as %s, with one warning', async (json, sent, warning) => {
  const { stdout, stderr } = await runScript(`
    const harmless = { a: {}, b: new Set(), c: Object.assign(new Set([1]), { toJSON: () => [1] }) };
    for (const json of [harmless, ${json}, ${json}]) console.log(grequests.Response.from({ json }).string());`);
  expect(stdout).toBe(`{"a":{},"b":{},"c":[1]}\n${sent}\n${sent}\n`);
  expect(stderr.match(/GREQUESTS_JSON.*/g)).toEqual([expect.stringContaining(warning)]);
});
