import { HttpAdapter, InvalidRequestError, MockAdapter, Session } from 'grequests';
import { expect, test } from 'vitest';
import { serve } from '../support/servers';

const answering = (body) => new MockAdapter(() => ({ body }));

test.each([
  ['https://app.test', 'https://app.test/a', true],
  ['https://app.test', 'https://app.test:8443/', true],
  ['HTTPS://App.Test', 'https://APP.test/', true],
  ['https://app.test', 'https://app.test.other.test/', false],
  ['https://app.test', 'https://app.testing/', false],
  ['https://app.test', 'https://app.test@other.test/', false],
  ['https://app.test', 'https://sub.app.test/', false],
  ['https://app.test', 'http://app.test/', false],
  ['https://app.test/', 'https://app.test:8443/', false],
  ['https://app.test:443', 'https://app.test/', true],
  ['http://app.test:80', 'http://app.test:8080/', false],
  ['http://app.test:8080', 'http://app.test:8080/a', true],
  ['http://[::1]', 'http://[::1]:81/', true],
  ['https://bücher.test', 'https://xn--bcher-kva.test/', true],
  ['https://app.test/v1/', 'https://app.test/v1/a?b', true],
  ['https://app.test/v1/', 'https://app.test/v1/../v2/', false],
  [new URL('https://app.test/a b'), 'https://app.test/a%20b/c', true],
  ['https://', 'https://other.test/', true],
  ['http://', 'https://other.test/', false],
])('%s covers %s: %s', async (prefix, url, covers) => {
  const session = new Session().mount(prefix, answering('true')).mount('', answering('false'));
  expect((await session.get(url)).json()).toBe(covers);
});

test('the longest prefix wins, and of equal ones the latest', async () => {
  const session = new Session()
    .mount('http://app.test/v1', answering('old path'))
    .mount('http://app.test/v1', answering('path'))
    .mount('http://app.test', answering('host'))
    .mount('http://', answering('scheme'));
  const urls = ['http://app.test/v1/a', 'http://app.test/v2', 'http://other.test/v1'];
  const responses = await Promise.all(urls.map((url) => session.get(url)));
  expect(responses.map((response) => response.string())).toEqual(['path', 'host', 'scheme']);
});

test('each hop of a redirect finds its own adapter, and the rest goes to the network', async () => {
  const server = await serve();
  await using session = new Session();
  session.mount('http://app.test', new MockAdapter(() => ({ statusCode: 302, headers: { Location: server.url } })));
  expect((await session.get('http://app.test/')).string()).toBe('ok');
});

test.each([
  ['app.test', answering(''), /must start with http/],
  ['ftp://app.test', answering(''), /must start with http/],
  ['http://app.test:port', answering(''), /not valid/],
  [undefined, answering(''), /must start with http/],
  ['http://', HttpAdapter, /must be an object with send/],
  ['http://', undefined, /must be an object with send/],
])('a mount at %s is refused if it is not a prefix and an adapter', (prefix, adapter, message) => {
  const mount = () => new Session().mount(prefix, adapter);
  expect(mount).toThrow(InvalidRequestError);
  expect(mount).toThrow(message);
});
