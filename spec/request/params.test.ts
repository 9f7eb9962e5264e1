import { runInNewContext } from 'node:vm';
import { Pool, Session } from 'grequests';
import { describe, expect, test } from 'vitest';
import { collect } from '../support/outcomes';
import { ROUTES } from '../support/routes';
import { serve } from '../support/servers';
import { arrival, nested, refusal } from './arrivals';

class Id {
  #text = 'id-7';
  toString() {
    return this.#text;
  }
}
class Search {
  q = 'tea';
}

const queryOf = async (params, path = '/') => (await arrival('GET', { params }, path)).url;
const readable = (url) => url.replaceAll('%5B', '[').replaceAll('%5D', ']');

describe('params', () => {
  test.each([
    ['an object', { a: 1, b: 'x' }, 'a=1&b=x'],
    [
      'pairs, in their order',
      [
        ['a', 1],
        ['b', 2],
        ['a', 3],
      ],
      'a=1&b=2&a=3',
    ],
    ['a Map', new Map([['a', [1, 2]]]), 'a=1&a=2'],
    ['URLSearchParams', new URLSearchParams('a=1&a=2'), 'a=1&a=2'],
    ['a generator of pairs', Object.entries({ a: 1 }).values(), 'a=1'],
    ['a class instance', new Search(), 'q=tea'],
    ['an object with no prototype', Object.assign(Object.create(null), { a: 1 }), 'a=1'],
    ['values from another realm', runInNewContext('({ a: [new Date(0)], b: {} })'), 'a=1970-01-01T00%3A00%3A00.000Z'],
    ['a query string, as it is encoded', '?a=%7e&flag&b=c+d', 'a=%7e&flag&b=c+d'],
    ['a query string with what a URL cannot hold', 'a=é #1\r\n', 'a=%C3%A9%20%231%0D%0A'],
    ['falsy values', { a: 0, b: false, c: '', d: null, e: undefined }, 'a=0&b=false&c='],
    ['reserved characters', { 'a&b=': 'c d+/#?%東' }, 'a%26b%3D=c+d%2B%2F%23%3F%25%E6%9D%B1'],
    ['a bigint', { id: 2n ** 64n }, 'id=18446744073709551616'],
    ['a Set, and a list with holes', { a: new Set([1, 2]), b: [null, 3, undefined] }, 'a=1&a=2&b=3'],
    ['nested objects', { a: { b: { c: 1 }, d: [2, 3] }, e: new Map([['f', 4]]) }, 'a[b][c]=1&a[d]=2&a[d]=3&e[f]=4'],
    ['a list of objects or lists', { a: [{ b: 1 }, { b: 2 }], c: [[3, 4]] }, 'a[0][b]=1&a[1][b]=2&c[0]=3&c[0]=4'],
    ['a URL', { next: new URL('http://app.test/') }, 'next=http%3A%2F%2Fapp.test%2F'],
    ['what toJSON gives', { a: { toJSON: () => '1.50' }, b: { toJSON: () => ({ c: 1 }) } }, 'a=1.50&b[c]=1'],
    ['a class that has only a text', { id: new Id() }, 'id=id-7'],
    ['a boxed string', { a: Object('tea') }, 'a=tea'],
    ['keys that objects inherit', JSON.parse('{"__proto__":{"a":1},"toJSON":2}'), '__proto__[a]=1&toJSON=2'],
  ])('takes %s', async (_, params, query) => {
    expect(readable(await queryOf(params))).toBe(`/?${query}`);
  });

  test.each([
    ['/?z=%7E%2f&flag&a=b%20c', { n: 1 }, '/?z=%7E%2f&flag&a=b%20c&n=1'],
    ['/?a=1&b=2&a=3', { a: [7, 8] }, '/?a=7&a=8&b=2'],
    ['/?a=1&b=2', { a: null }, '/?b=2'],
    ['/?a=1&b=2', { a: [] }, '/?b=2'],
    ['/?a=1', { a: null }, '/'],
    ['/?a=1', { a: undefined }, '/?a=1'],
    ['/?a=1&A=2', 'a=3', '/?a=3&A=2'],
    ['/?flag&b', { flag: 1 }, '/?flag=1&b'],
    ['/?a%20b=1&a+b=2&%c3%a9=3', { 'a b': 4, é: 5 }, '/?a+b=4&%C3%A9=5'],
    ['/?%FE=1', '%FF=2', '/?%FE=1&%FF=2'],
    ['/?a[b]=1&a%5Bc%5D=2&ab=3', { a: null }, '/?ab=3'],
    ['/?a[b][c]=1&a[d]=2', { a: { b: null } }, '/?a[d]=2'],
    ['/?a[b]=1&a[c]=2', { a: { b: 3 } }, '/?a%5Bb%5D=3&a[c]=2'],
    ['/?a[0][b]=1&a[1][b]=2', { a: [{ b: 3 }] }, '/?a%5B0%5D%5Bb%5D=3'],
    ["/?q=it's&&r=100%;s", { n: 1 }, "/?q=it's&&r=100%;s&n=1"],
    ['/?', {}, '/?'],
    ['/p#top?x', { n: 1 }, '/p?n=1'],
  ])('%s with %j goes out as %s', async (path, params, expected) => {
    expect(await queryOf(params, path)).toBe(expected);
  });

  test.each(ROUTES)("keeps the URL's own bytes, $name", async (route) => {
    const server = await route.serve();
    await using session = new Session(await route.options());
    await session.get(`${server.url}/a%2fb?z=%7E%2f&flag&q=it's|{}`, { params: { n: 1 } });
    expect(server.requests[0].url).toBe("/a%2fb?z=%7E%2f&flag&q=it's|{}&n=1");
  });

  test("a call's keys replace and remove its session's", async () => {
    const server = await serve();
    await using session = new Session({ params: { key: 'k', page: 1, debug: { level: 2 } } });
    await session.get(server.url, { params: { page: 2, debug: null } });
    await session.get(server.url);
    expect(server.requests.map(({ url }) => readable(url))).toEqual([
      '/?key=k&page=2',
      '/?key=k&page=1&debug[level]=2',
    ]);
  });

  test("a session's copy of its params keeps what a class stands for", async () => {
    const server = await serve();
    await using session = new Session({ params: { id: new Id(), at: new Date(0) } });
    await session.get(server.url);
    expect(server.requests[0].url).toBe('/?id=id-7&at=1970-01-01T00%3A00%3A00.000Z');
  });

  test("a pool's items lay their params and headers over the common ones, as a call does", async () => {
    const server = await serve();
    const common = { params: 'flag&z=%7e&f[a]=1', headers: { 'X-A': '1', 'X-B': '2' } };
    const item = { method: 'GET', url: server.url, params: { n: 1, f: null }, headers: { 'x-a': '3' } };
    await collect(new Pool().run([item], common));
    expect(server.requests[0]).toMatchObject({ url: '/?flag&z=%7e&n=1', headers: { 'x-a': '3', 'x-b': '2' } });
  });

  test.each([
    [{ a: () => 1 }, 'params.a must be text, a number, a boolean or a date, not a function'],
    [{ a: { b: Symbol() } }, 'params.a[b] must be text'],
    [{ a: new Date(NaN) }, 'not an invalid date'],
    [{ a: Buffer.from('x') }, 'not bytes'],
    [{ a: Promise.resolve(1) }, 'is an await missing?'],
    [['a=1'], 'each entry of params must be a [name, value] pair, not a string'],
    [[['a', 1, 2]], '[name, value] pair'],
    [7, 'params must be an object, pairs or a query string'],
  ])('refuses %o', async (params, message) => {
    expect(await refusal('GET', { params })).toContain(message);
  });

  test('nests 32 levels and no more', async () => {
    expect(readable(await queryOf(nested(32)))).toBe(`/?a${'[a]'.repeat(31)}=x`);
    expect(await refusal('GET', { params: nested(33) })).toContain('params nests deeper than 32 levels');
    expect(await refusal('POST', { data: nested(100_000) })).toContain('data nests deeper than 32 levels');
  });

  test('refuses an object or a list that contains itself', async () => {
    const object = {};
    const list = [];
    Object.assign(object, { left: object, right: object });
    list.push(list, list);
    expect(await refusal('GET', { params: object })).toContain('contains itself');
    expect(await refusal('GET', { params: { list } })).toContain('contains itself');
  });
});

describe('data', () => {
  test.each(['POST', 'PUT', 'PATCH', 'DELETE', 'OPTIONS'])('is a form body on %s', async (method) => {
    expect(
      await arrival(method, { data: { a: [1, 'é ü'], b: null, c: { d: false } }, params: { p: 1 } }),
    ).toMatchObject({
      url: '/?p=1',
      text: 'a=1&a=%C3%A9+%C3%BC&c%5Bd%5D=false',
      headers: { 'content-type': 'application/x-www-form-urlencoded', 'content-length': '34' },
    });
  });

  test.each(['GET', 'HEAD'])('is the query string on %s', async (method) => {
    const arrived = await arrival(method, { data: { a: 1 }, params: { b: 2 } }, '/?a=0');
    expect(arrived).toMatchObject({ url: '/?a=1&b=2', text: '' });
    expect(arrived.headers).not.toHaveProperty('content-type');
    expect(arrived.headers).not.toHaveProperty('content-length');
  });

  test.each(['a=b c&é=%zz\r\n', '{"a":1}', ''])('sends the string %j verbatim', async (data) => {
    expect(await arrival('POST', { data })).toMatchObject({
      text: data,
      headers: { 'content-type': 'application/x-www-form-urlencoded' },
    });
  });

  test.each([
    ['bytes', Buffer.from('x'), 'Use body'],
    ['a Blob', new Blob(['x']), 'Use body'],
    ['a stream', new Blob(['x']).stream(), 'Use body'],
    ['a Blob as a field', { photo: new Blob(['x']) }, 'Send a file with files'],
    ['an upload as a field', { photo: { fileContents: () => ['x'] } }, 'Send a file with files'],
  ])('refuses %s, and says where it goes', async (_, data, advice) => {
    expect(await refusal('POST', { data })).toContain(advice);
  });
});
