import grequests, {
  del,
  get,
  head,
  InvalidRequestError,
  options,
  patch,
  post,
  prepareRequest,
  put,
  request,
  Session,
} from 'grequests';
import { describe, expect, test } from 'vitest';
import { failureOf } from '../support/outcomes';
import { lookup, serve } from '../support/servers';
import { arrival, basic, refusal } from './arrivals';

describe('methods', () => {
  test('each verb sends its method', async () => {
    const server = await serve();
    for (const verb of [get, head, post, put, patch, options, del, grequests.delete]) await verb(server.url);
    expect(server.requests.map(({ method }) => method).join(' ')).toBe('GET HEAD POST PUT PATCH OPTIONS DELETE DELETE');
  });

  test('request sends any method, in upper case', async () => {
    expect(await arrival('propfind', { body: 'x' })).toMatchObject({ method: 'PROPFIND', text: 'x' });
  });

  test.each(['', 'GET /', 'GET\r\nX: 1', 'GET\n', 'G\0T', 'GÉT', undefined, 7])(
    'refuses the method %j',
    async (method) => {
      expect(await refusal(method, {})).toContain('the method must be one word');
    },
  );

  test('CONNECT is refused in favour of proxies', async () => {
    expect(await refusal('connect', {})).toContain('Use proxies');
  });
});

describe('the URL', () => {
  test.each([
    ['', '/'],
    ['?a=1', '/?a=1'],
    ['/a b/é?q=a b&é', '/a%20b/%C3%A9?q=a%20b&%C3%A9'],
    ['/%7e%2F/100%?%zz', '/%7e%2F/100%?%zz'],
    ['//a//b/', '//a//b/'],
    ['/a/./b/../c', '/a/c'],
    ['/a;v=1,2:@?b=[1]', '/a;v=1,2:@?b=[1]'],
    ["/?q='é\"#'", "/?q='%C3%A9%22"],
    ["/it's#?", "/it's"],
    ['/a\0b', '/a%00b'],
    ['/padded \r\n', '/padded'],
  ])('%j is asked for as %s', async (path, expected) => {
    expect((await arrival('GET', {}, path)).url).toBe(expected);
  });

  test('may be a URL object, which is left as it was', async () => {
    const server = await serve();
    const url = new URL(`${server.url}/a?b=1#c`);
    const response = await get(url, { params: { d: 2 } });
    expect(server.requests[0].url).toBe('/a?b=1&d=2');
    expect(response.url).toBe(`${server.url}/a?b=1&d=2#c`);
    expect(url.href).toBe(`${server.url}/a?b=1#c`);
  });

  test('an international host goes as punycode', async () => {
    const server = await serve();
    await get(`HTTP://Bücher.test:${server.port}`, { lookup });
    expect(server.requests[0].headers.host).toBe(`xn--bcher-kva.test:${server.port}`);
  });

  test.each([
    ['app.test/path', 'start it with http:// or https://, or set baseUrl'],
    ['/path', 'set baseUrl'],
    ['', 'set baseUrl'],
    ['localhost:3000/path', 'must start with http:// or https://'],
    ['ftp://app.test/', 'must start with http:// or https://'],
    ['file:///notes.txt', 'must start with http:// or https://'],
    ['http://', 'check its host and port'],
    ['http://app.test:99999/', 'check its host and port'],
    ['http://app.test:0/', 'its port is 0'],
    ['http://a b.test/', 'check its host and port'],
    ['http://app.test/a\r\nX: 1', 'a tab or a line break'],
    [undefined, 'must be a string or a URL, not undefined'],
    [{ url: 'http://app.test/' }, 'not an object'],
  ])('%j is refused', async (url, message) => {
    const error = await failureOf(prepareRequest('GET', url));
    expect(error).toBeInstanceOf(InvalidRequestError);
    expect(error.message).toContain(message);
  });
});

describe('baseUrl', () => {
  test.each([
    ['/api', 'users', '/api/users'],
    ['/api/', 'users', '/api/users'],
    ['/api', '/users', '/api/users'],
    ['/api/', '/users/', '/api/users/'],
    ['/api//', '//users', '/api/users'],
    ['', 'users', '/users'],
    ['/api', '', '/api'],
    ['/api', '/', '/api/'],
    ['/api', '?a=1', '/api?a=1'],
    ['/api', '\\\\other.test/x', '/api/other.test/x'],
    ['', '@other.test/x', '/@other.test/x'],
    ['/v1', 'jobs:run', '/v1/jobs:run'],
    ['/api', 'go?to=http://other.test/', '/api/go?to=http://other.test/'],
    ['/api?key=k&a=1#top', 'users?a=2&b=%7e', '/api/users?key=k&a=2&b=%7e'],
  ])('%j and %j give %s', async (base, path, expected) => {
    const server = await serve();
    await request('GET', path, { baseUrl: server.url + base });
    expect(server.requests[0].url).toBe(expected);
  });

  test("a call's replaces its session's, and a URL object is read afresh", async () => {
    const server = await serve();
    const baseUrl = new URL(`${server.url}/v2`);
    await using session = new Session({ baseUrl: `${server.url}/v1` });
    await session.get('a');
    await session.get('a', { baseUrl });
    baseUrl.pathname = '/v3';
    await session.get('a', { baseUrl });
    expect(server.requests.map(({ url }) => url)).toEqual(['/v1/a', '/v2/a', '/v3/a']);
  });

  test('its user info goes to its own origin only, however the URL is written', async () => {
    const [home, away] = [await serve(), await serve()];
    await using session = new Session({ baseUrl: home.url.replace('//', '//ada:pw@') });
    for (const url of ['a', `${home.url}/b`, home.url.replace('//', '//bob:x@'), away.url]) await session.get(url);
    const sent = [...home.requests, ...away.requests].map(({ headers }) => headers.authorization);
    expect(sent).toEqual([basic('ada:pw'), basic('ada:pw'), basic('bob:x'), undefined]);
  });

  test("another origin gets none of the session's secrets, but all of the call's", async () => {
    const [home, away] = [await serve(), await serve()];
    await using session = new Session({
      baseUrl: home.url,
      auth: ['ada', 'secret'],
      cookies: { id: 'secret' },
      params: { key: 'secret' },
      host: 'secret.test',
      sensitiveHeaders: ['X-Tenant'],
      headers: { 'x-api-key': 'secret', 'x-tenant': 'secret', 'X-Plain': 'shown' },
    });
    await session.get(away.url, { params: { own: 1 }, cookies: { own: 2 } });
    expect(away.requests[0]).toMatchObject({ url: '/?own=1', headers: { 'x-plain': 'shown', cookie: 'own=2' } });
    expect(away.requests[0].rawHeaders.join()).not.toMatch(/secret|authorization/i);
    await session.get(`${home.url}/a`);
    expect(home.requests[0]).toMatchObject({ url: '/a?key=secret', headers: { authorization: basic('ada:secret') } });
  });

  test.each(['app.test/api', '', 'ftp://app.test'])('%j is refused by name', async (baseUrl) => {
    expect(await refusal('GET', { baseUrl })).toContain('baseUrl must be a valid URL');
  });
});
