import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { parse } from 'node:querystring';
import fc from 'fast-check';
import { XMLParser } from 'fast-xml-parser';
import { get, InvalidRequestError, post, prepareRequest } from 'grequests';
import { describe, expect, test, vi } from 'vitest';
import { temporaryFolder } from '../support/files';
import { serve } from '../support/servers';
import { basic, partsOf } from './arrivals';

const SITE = 'http://app.test';
const holds = (arbitrary, check, numRuns = 100) => fc.assert(fc.asyncProperty(arbitrary, check), { seed: 1, numRuns });
const textOf = (...awkward) =>
  fc.string({
    unit: fc.oneof(fc.constantFrom(...awkward), fc.string({ unit: 'grapheme', minLength: 1, maxLength: 1 })),
  });
const anyText = textOf(...'&=+%#?[]"\'\\/;<> \r\n\t\0', '%41', '--', '__proto__');

describe('what is sent comes back equal through another parser', () => {
  test('params and forms', async () => {
    const server = await serve();
    await holds(fc.array(fc.tuple(anyText, anyText), { minLength: 1 }), async (pairs) => {
      await post(server.url, { params: pairs, data: pairs });
      const { url, body } = server.requests.at(-1);
      const expected = Object.create(null);
      for (const [key, value] of pairs) expected[key] = key in expected ? [expected[key], value].flat() : value;
      expect(parse(url.slice(2))).toEqual(expected);
      expect(parse(body.toString())).toEqual(expected);
    });
  });

  test("a URL's own query, beside a new param", async () => {
    const server = await serve();
    await holds(fc.stringMatching(/^[!$-;=?-~]+$/), async (query) => {
      await get(`${server.url}/?${query}`, { params: { 'the new one': 1 } });
      expect(server.requests.at(-1).url).toBe(`/?${query}&the+new+one=1`);
    });
  });

  test('multipart', async () => {
    const server = await serve();
    const name = textOf(...'";= /\r\n').map((text) => `n${text.replace(/[%\\]/g, '')}`);
    const file = fc.record({ fieldName: name, fileName: name, fileContents: fc.uint8Array() });
    await holds(fc.tuple(fc.array(fc.tuple(name, anyText)), fc.array(file)), async ([data, files]) => {
      await post(server.url, { data, files });
      const parts = await partsOf(server.requests.at(-1));
      const unescape = decodeURIComponent;
      expect(parts.map((part) => [unescape(part.name), part.value ?? [unescape(part.filename), part.bytes]])).toEqual([
        ...data,
        ...files.map((each) => [each.fieldName, [each.fileName, Buffer.from(each.fileContents)]]),
      ]);
    });
  });

  test('XML', async () => {
    const server = await serve();
    const name = fc.stringMatching(/^[a-zé東][a-z0-9_.-]{0,3}$/);
    const text = textOf(...'<>&"\' \t\r\n', ']]>', '&amp;', '<!--').map((inner) => `(${inner})`);
    const attributes = fc.dictionary(
      name.map((key) => `@${key}`),
      text,
      { maxKeys: 2 },
    );
    const { element } = fc.letrec((tie) => ({
      element: fc.oneof(
        { maxDepth: 3 },
        text,
        fc.tuple(attributes, tie('children')).map(([a, b]) => ({ ...a, ...b })),
      ),
      children: fc.dictionary(
        name,
        fc.oneof(tie('element'), fc.array(tie('element'), { minLength: 2, maxLength: 3 })),
        { minKeys: 1, maxKeys: 3 },
      ),
    }));
    const parser = new XMLParser({
      ignoreAttributes: false,
      attributeNamePrefix: '@',
      parseTagValue: false,
      trimValues: false,
      htmlEntities: true,
    });
    await holds(element, async (root) => {
      await post(server.url, { xml: { root } });
      expect(parser.parse(server.requests.at(-1).body)).toEqual({ root });
    });
  });

  test('JSON, with and without a bigint beside it', async () => {
    const server = await serve();
    await holds(fc.tuple(fc.jsonValue(), fc.bigInt()), async ([value, big]) => {
      await post(server.url, { json: [value, big] });
      expect(server.requests.at(-1).body.toString()).toBe(`[${JSON.stringify(value)},${big}]`);
    });
  });
});

/** Builds and describes a request. The only failure allowed is our own. */
async function survives(url, options) {
  const outcome = await prepareRequest('POST', url, options).then(
    (request) => [request.toString(), request.toCurl()].join(),
    (error) => error,
  );
  if (!(outcome instanceof InvalidRequestError)) expect(outcome).toBeTypeOf('string');
}

describe('any input is taken or refused with our own error', () => {
  const anything = fc.anything({
    withBigInt: true,
    withBoxedValues: true,
    withDate: true,
    withMap: true,
    withSet: true,
    withNullPrototype: true,
    withSparseArray: true,
    withTypedArray: true,
    maxDepth: 3,
    key: fc.oneof(
      anyText,
      fc.constantFrom(
        'name',
        'value',
        'children',
        'attributes',
        'fileContents',
        'toString',
        'toJSON',
        '@a',
        '#text',
        'a',
      ),
    ),
  });
  test.each([
    'params',
    'data',
    'json',
    'xml',
    'files',
    'body',
    'headers',
    'cookies',
    'auth',
    'host',
    'baseUrl',
    'timeouts',
    'proxies',
  ])('as %s', (key) => holds(anything, (value) => survives(SITE, { [key]: value }), 300));

  test('as a URL', () => holds(anyText, (text) => survives(`http://${text}`, {}), 300));

  test('as a .netrc, where a later entry is still found', async () => {
    const path = join(temporaryFolder(), 'netrc');
    vi.stubEnv('NETRC', path);
    await holds(textOf(...' \n"\\#\0', 'machine ', 'default ', 'macdef ', 'login '), async (noise) => {
      writeFileSync(path, `; ${noise}\n\nx\n\nmachine app.test login ada password pw`);
      expect((await prepareRequest('GET', SITE)).headers.get('Authorization')).toBe(basic('ada:pw'));
    });
  });
});

test('a name of ten million characters does not overflow the stack', async () => {
  const name = '🍵'.repeat(10_000_000);
  for (const options of [{ host: name }, { xml: { [`${name}!`]: 1 } }]) await survives(SITE, options);
});

// A parser that is quadratic in any of these would not finish.
describe.each([' ', '/', '[', '"', '\\', '%', '<a ', '"key":[', 'a=1&', '\r\n'])('300,000 characters of %j', (unit) => {
  const long = `${unit.repeat(300_000 / unit.length)}!`;

  test('are read as a URL, a query, a header, a name and a body', async () => {
    await survives(`${SITE}/${long}?${long}`, { params: { a: null, [long]: long } });
    await survives(long, { baseUrl: `${SITE}/${long}`, params: long });
    await survives(SITE, { headers: { 'Content-Type': `multipart/mixed;${long}` }, files: [] });
    await survives(SITE, { files: { fileName: long, fieldName: long, fileContents: long } });
    for (const body of [long, `{${long}`, `<a${long}`]) await survives(SITE, { body });
    for (const key of ['host', 'json', 'data', long]) await survives(SITE, { [key]: long });
    for (const xml of [`<?xml ${long}`, { [long]: 1 }, { a: long }]) await survives(SITE, { xml });
  });

  test('are read as a .netrc', async () => {
    vi.stubEnv('NETRC', join(temporaryFolder({ netrc: `x "${long}\n${long}\nmachine app.test login ada` }), 'netrc'));
    expect((await prepareRequest('GET', SITE)).headers.get('Authorization')).toBe(basic('ada:'));
  });
});

test('a URL is read alike whichever origin the call before went to', async () => {
  const piece = fc.constantFrom(...'/ / . .. %2e %2E ? # a Z 0 % \\ : @ [ ] ^ | " é ~ = & ; + 81'.split(' '), "'", ' ');
  const urlAfter = async (before, url) => {
    await prepareRequest('GET', before);
    return prepareRequest('GET', url).then((request) => [request.url, request.toString()], String);
  };
  await fc.assert(
    fc.asyncProperty(fc.constantFrom('', '/', '/'), fc.array(piece, { maxLength: 6 }), async (start, pieces) => {
      const url = `http://app.test${start}${pieces.join('')}`;
      expect(await urlAfter('http://app.test/', url)).toEqual(await urlAfter('https://other.test/', url));
    }),
    { seed: 7, numRuns: 3000 },
  );
});
