import { Readable } from 'node:stream';
import { post, Response, Session } from 'grequests';
import { describe, expect, test } from 'vitest';
import { serve } from '../../support/servers';
import { arrival, nested, refusal } from '../arrivals';

describe('json', () => {
  test.each([
    [{ a: [1, 'é東'], b: undefined }, '{"a":[1,"é東"]}'],
    [false, 'false'],
    [0, '0'],
    [null, 'null'],
    ['', '""'],
    ['{"a":1}', '"{\\"a\\":1}"'],
    [new Date(0), '"1970-01-01T00:00:00.000Z"'],
    [2n ** 64n, '18446744073709551616'],
    [{ id: -(2n ** 64n), text: '1n', list: [1n] }, '{"id":-18446744073709551616,"text":"1n","list":[1]}'],
    [JSON.parse('{"__proto__":1}'), '{"__proto__":1}'],
    ['\ud800', '"\\ud800"'],
    [Object.assign(new Map(), { toJSON: () => 'own' }), '"own"'],
    [Buffer.from('{ "a": 1 }'), '{ "a": 1 }'],
    [new TextEncoder().encode('x[1]x').subarray(1, 4), '[1]'],
  ])('%o is sent as %s', async (json, text) => {
    expect(await arrival('POST', { json })).toMatchObject({
      text,
      headers: { 'content-type': 'application/json', 'content-length': String(Buffer.byteLength(text)) },
    });
  });

  test.each(['GET', 'DELETE'])('is a body on %s too', async (method) => {
    expect(await arrival(method, { json: [1] })).toMatchObject({ url: '/', text: '[1]' });
  });

  const loop = {};
  loop.self = loop;
  test.each([
    ['a function', () => 1, 'json cannot be a function'],
    ['a symbol', Symbol(), 'json cannot be a symbol'],
    ['a Map', new Map([['a', 1]]), 'json cannot be a Map'],
    ['a promise', Promise.resolve(1), 'is an await missing?'],
    ['FormData', new FormData(), 'json cannot be a FormData'],
    ['a stream', Readable.from(['{}']), 'Use body'],
    ['a cycle', loop, 'circular'],
    ['a toJSON that throws', { toJSON: () => JSON.parse('') }, 'json cannot be serialised'],
  ])('refuses %s', async (_, json, message) => {
    expect(await refusal('POST', { json })).toContain(message);
  });

  test.each([1, 1n])('nests 1000 levels around %o and no more', async (leaf) => {
    const { text } = await arrival('POST', { json: nested(1000, leaf) });
    expect(text).toBe(`${'{"a":'.repeat(1000)}1${'}'.repeat(1000)}`);
    for (const depth of [1001, 200_000]) {
      expect(await refusal('POST', { json: nested(depth, leaf) })).toContain('nests deeper than 1000 levels');
    }
  });

  test('brackets in strings and lists side by side are not nesting', async () => {
    const json = ['\\', `"${'['.repeat(3000)}`, ...Array(3000).fill([{}])];
    expect(JSON.parse((await arrival('POST', { json })).text)).toEqual(json);
  });
});

describe('xml', () => {
  test.each([
    ['<a>é</a>', '<a>é</a>'],
    [Buffer.from('<a/>'), '<a/>'],
    [{ a: { '@id': 1, b: ['007', 'x'] } }, '<a id="1"><b>007</b><b>x</b></a>'],
    [{ a: { '@on': false, '@off': null, '#text': 0 } }, '<a on="false">0</a>'],
    [{ a: { b: null, c: '', d: undefined, e: [], f: {} }, z: undefined }, '<a><b/><c/><f/></a>'],
    [{ a: '</a>&amp;]]>\r\n' }, '<a>&lt;/a&gt;&amp;amp;]]&gt;&#13;\n</a>'],
    [{ a: { '@b': '"<\t\n' } }, '<a b="&quot;&lt;&#9;&#10;"/>'],
    [{ 's:東': { '@xmlns:s': 'urn:s', n: 2n ** 64n } }, '<s:東 xmlns:s="urn:s"><n>18446744073709551616</n></s:東>'],
    [
      { a: { '@at': new Date(0), b: new URL('http://app.test') } },
      '<a at="1970-01-01T00:00:00.000Z"><b>http://app.test/</b></a>',
    ],
    [{ price: { digits: [150], toJSON: () => '1.50' } }, '<price>1.50</price>'],
    [JSON.parse('{"__proto__":{"constructor":1}}'), '<__proto__><constructor>1</constructor></__proto__>'],
    [{ a: { name: 'b', children: ['c'] } }, '<a><name>b</name><children>c</children></a>'],
  ])('%o is sent as %j', async (xml, text) => {
    expect(await arrival('POST', { xml })).toMatchObject({ text, headers: { 'content-type': 'application/xml' } });
  });

  test.each([
    ['<a id="1"><b>007</b><b>x</b><c d="&amp;">e</c></a>', {}],
    ['<p class="x">one <b>two</b> &lt; three<br/></p>', { preserveOrder: true }],
  ])('what xml() reads from %s goes back the same', async (body, options) => {
    const xml = Response.from({ statusCode: 200, body }).xml(options);
    expect((await arrival('POST', { xml })).text).toBe(body);
  });

  test.each(['<?xml version="1.0" encoding="ISO-8859-1"?>', "\ufeff<?xml version='1.0' encoding = 'UTF-16'?>"])(
    'a string that declares %s is labelled as the UTF-8 it is',
    async (declaration) => {
      expect(await arrival('POST', { xml: `${declaration}<a>é</a>` })).toMatchObject({
        text: `${declaration}<a>é</a>`,
        headers: { 'content-type': 'application/xml; charset=utf-8' },
      });
    },
  );

  test.each([
    [{}, 'exactly one root element'],
    [{ a: 1, b: 2 }, 'exactly one root element'],
    [{ a: [1, 2] }, 'exactly one root element'],
    [{ 'a><b': 1 }, 'not a valid XML name'],
    [{ a: { '1b': 1 } }, 'not a valid XML name'],
    [{ a: { '@b="" c': 1 } }, 'not a valid XML name'],
    [{ 'a\n': 1 }, 'not a valid XML name'],
    [{ name: 'a b', children: [] }, 'not a valid XML name'],
    [{ a: 'x\0' }, 'a character that XML 1.0 forbids at "a"'],
    [{ a: { '@b': '\ud800' } }, 'a character that XML 1.0 forbids at "b"'],
    [{ a: { b: [[1]] } }, 'cannot hold an array at "b"'],
    [{ a: { '@b': { c: 1 } } }, 'cannot hold an object at "b"'],
    [{ a: new Date(NaN) }, 'cannot hold an invalid date'],
    [{ a: Buffer.from('x') }, 'cannot hold bytes'],
    [['<a/>'], 'xml must be a string, bytes or an object'],
  ])('refuses %j', async (xml, message) => {
    expect(await refusal('POST', { xml })).toContain(message);
  });

  test('nests 1000 levels and no more, in either shape', async () => {
    const node = { name: 'a', children: [] };
    node.children.push(node);
    expect((await arrival('POST', { xml: nested(1000) })).text).toBe(`${'<a>'.repeat(1000)}x${'</a>'.repeat(1000)}`);
    for (const xml of [nested(1001), nested(200_000), node]) {
      expect(await refusal('POST', { xml })).toContain('xml nests deeper than 1000 levels');
    }
  });
});

describe('Content-Type', () => {
  const FORM = 'application/x-www-form-urlencoded';
  test.each([
    { json: 1 },
    { xml: '<a/>' },
    { data: { a: 1 } },
    { body: 'x' },
    { body: new Blob(['x'], { type: 'a/b' }) },
  ])("the call's own is kept, and its null sends none, with %o", async (options) => {
    const server = await serve();
    for (const type of ['x/own', null]) await post(server.url, { ...options, headers: { 'content-type': type } });
    expect(server.requests.map(({ headers }) => headers['content-type'])).toEqual(['x/own', undefined]);
  });

  test.each([
    ['application/vnd.api+json', { json: 1 }, 'application/vnd.api+json'],
    ['text/xml', { xml: '<a/>' }, 'text/xml'],
    [`${FORM}; charset=utf-8`, { data: { a: 1 } }, `${FORM}; charset=utf-8`],
    ['application/json', { body: '{}' }, 'application/json'],
    ['application/json', { data: '{}' }, 'application/json'],
    ['application/json', { data: { a: 1 } }, FORM],
    ['application/json', { body: new URLSearchParams('a=1') }, FORM],
    ['application/json', { xml: '<a/>' }, 'application/xml'],
    ['application/json', { body: { fileContents: 'x', fileName: 'a.png' } }, 'image/png'],
    [FORM, { json: 1 }, 'application/json'],
  ])("a session's %s with %o is sent as %s", async (type, options, expected) => {
    const server = await serve();
    await using session = new Session({ headers: { 'Content-Type': type } });
    await session.post(server.url, options);
    expect(server.requests[0].headers['content-type']).toBe(expected);
  });
});
