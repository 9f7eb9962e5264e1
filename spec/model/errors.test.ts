import { join } from 'node:path';
import fc from 'fast-check';
import * as grequests from 'grequests';
import { describe, expect, test } from 'vitest';
import { temporaryFolder } from '../support/files';
import { failureOf } from '../support/outcomes';
import { runScript } from '../support/script';
import { closedPort, serve, serveReply } from '../support/servers';
import { FAILURES } from '../client/failures';

const { get, RequestError, Session } = grequests;

const PARENTS = {
  InvalidRequestError: 'RequestError',
  ConnectionError: 'RequestError',
  TlsError: 'ConnectionError',
  ProxyError: 'ConnectionError',
  IncompleteBodyError: 'ConnectionError',
  BlockedAddressError: 'RequestError',
  TimeoutError: 'RequestError',
  AbortError: 'RequestError',
  RedirectError: 'RequestError',
  RedirectLimitError: 'RedirectError',
  HttpStatusError: 'RequestError',
  DecodeError: 'RequestError',
  ValidationError: 'RequestError',
  ResponseTooLargeError: 'RequestError',
  FileError: 'RequestError',
};

test('every error extends RequestError, by the documented tree', () => {
  const classes = Object.entries(grequests).filter(([, value]) => value.prototype instanceof RequestError);
  expect(Object.fromEntries(classes.map(([name, each]) => [name, Object.getPrototypeOf(each).name]))).toEqual(PARENTS);
  expect(new Set(FAILURES.map(({ name }) => name))).toEqual(new Set([...Object.keys(PARENTS), 'RequestError']));
});

describe.each(FAILURES)('$title', ({ name, code, arrange }) => {
  test(`is ${name}, and names the request, the cause and the async caller`, async () => {
    const { url, options, read = () => {}, says, fields = {} } = await arrange();
    async function placeOrder() {
      await read(await grequests.post(`${url}/orders?key=value`, options));
    }
    const error = await failureOf(placeOrder());
    const shown = `${url}/orders?key=REDACTED`;
    expect(Object.getPrototypeOf(error)).toBe(grequests[name].prototype);
    expect(error).toMatchObject({ name, code, method: 'POST', url: shown, ...fields });
    expect(error.message).toMatch(says);
    expect(error.stack.startsWith(`${name}: POST ${shown}: `)).toBe(true);
    expect(error.stack).toContain('placeOrder');
    expect(JSON.parse(JSON.stringify(error))).toMatchObject({ name, code, message: error.message, url: shown });
  });
});

test('in the built package, every way of calling puts its async caller in the stack', async () => {
  const result = await runScript(`
    const url = 'http://127.0.0.1:${await closedPort()}/';
    const folder = ${JSON.stringify(temporaryFolder())};
    const session = new grequests.Session();
    const ways = {
      verb: () => session.get(url, { retry: { limit: 1, backoff: () => 0 } }),
      send: () => session.send(prepared),
      prepare: () => session.prepareRequest('GET', 'bad'),
      download: () => session.download(url, folder),
      path: () => session.download(url, folder + '/missing/file'),
      paginate: () => session.paginate(url).next(),
      pool: () => new grequests.Pool().get([url], { signal: AbortSignal.timeout(0), hooks: { beforeRequest: () => new Promise((go) => setTimeout(go, 50)) } }).next(),
      load: () => session.loadCookies(folder),
      save: () => session.saveCookies(folder),
    };
    const prepared = await session.prepareRequest('GET', url);
    async function theCaller(way) { await way(); }
    for (const [name, way] of Object.entries(ways)) {
      const error = await theCaller(way).catch((error) => error);
      if (!error.stack.startsWith(error.constructor.name + ': ') || !error.stack.includes('theCaller')) console.log(name, error.stack);
    }
  `);
  expect(result).toEqual({ stdout: '', stderr: '', code: 0 });
});

test('when every address of a host refuses, the message lists them', async () => {
  const port = await closedPort();
  const addresses = ['127.0.0.1', '::1'].map((address, at) => ({ address, family: at ? 6 : 4 }));
  const error = await failureOf(get(`http://app.test:${port}/`, { lookup: (_, __, done) => done(null, addresses) }));
  expect(error.message).toMatch(new RegExp(`^GET http://app.test:${port}/: .*ECONNREFUSED 127.0.0.1:${port}.*::1`));
});

test('after a redirect, an error names the hop that failed', async () => {
  const url = `http://127.0.0.1:${await closedPort()}/next`;
  const server = await serveReply({ status: 303, headers: { Location: url } });
  expect(await failureOf(grequests.post(server.url))).toMatchObject({ method: 'GET', url });
});

test('calls that share a signal each get an error of their own', async () => {
  const { url } = await serve(() => {});
  const signal = AbortSignal.timeout(20);
  const errors = await Promise.all(['a', 'b'].map((path) => failureOf(get(`${url}/${path}`, { signal }))));
  expect(errors.map((error) => [error.url, error.cause])).toEqual([
    [`${url}/a`, signal.reason],
    [`${url}/b`, signal.reason],
  ]);
});

test("the caller's own errors pass untouched, and an inner call's keeps its request", async () => {
  const mine = Object.freeze(new Error('mine'));
  const failing = (beforeRequest) => failureOf(get('http://app.test/outer', { hooks: { beforeRequest } }));
  expect(await failing(() => Promise.reject(mine))).toBe(mine);
  expect((await failing(() => get('inner'))).message).toMatch(/^GET inner: the URL is not valid/);
});

test('an error that is thrown, with no request to name, has its class in its stack', async () => {
  expect(() => new Session(7)).toThrow(
    expect.objectContaining({ stack: expect.stringMatching(/^InvalidRequestError: /) }),
  );
  const path = join(temporaryFolder(), 'missing');
  expect(await failureOf(new Session().loadCookies(path))).toMatchObject({ path, cause: { code: 'ENOENT' } });
});

describe('the URL in an error', () => {
  const refused = (url) => failureOf(get(url, { timeouts: -1 }));

  test.each([
    ['http://user:secret@app.test/a?key=secret&secret&b=#secret', 'http://app.test/a?key=REDACTED&REDACTED&b=REDACTED'],
    ['http://app.test/@ada/a@b?to=c@d', 'http://app.test/@ada/a@b?to=REDACTED'],
    ['http://bücher.test/@ada', 'http://bücher.test/@ada'],
    ['http://secret@app.test', 'http://app.test'],
    ['http://user:sec/ret@app.test/', 'http://app.test/'],
    ['http://user:sec?ret@app.test/', 'http://REDACTED'],
    ['http:///user:secret@app.test/', 'http:///app.test/'],
    ['http:\\\\user:secret@app.test/', 'http:\\\\app.test/'],
    ['//user:secret@app.test/', '//app.test/'],
    ['user:secret@app.test/a', 'app.test/a'],
    ['page#token=a@secret', 'REDACTED'],
    ['/a;jsessionid=secret;v=1/b', '/a;jsessionid=REDACTED;v=1/b'],
    ['/a\r\nb\x1b', '/a%0D%0Ab%1B'],
  ])('%j is %j', async (url, expected) => {
    expect((await refused(url)).url).toBe(expected);
  });

  test('never shows a password, whatever it holds', async () => {
    const around = fc.string({ unit: fc.constantFrom(...':@/\\?#%[] é=&;') });
    const property = fc.asyncProperty(around, around, async (before, after) => {
      // After an "@", the URL may well name the host "secret".
      expect(
        (await refused(`https://user:x${before.replaceAll('@', '')}secret${after}@app.test/`)).message,
      ).not.toContain('secret');
    });
    await fc.assert(property, { seed: 1, numRuns: 500 });
  });

  test.each([' ', '/', ';a', '@', '&', 'a'])('of a very long run of %j is cut short in the message', async (unit) => {
    for (const start of ['', 'http://app.test/;', 'http://app.test/?']) {
      expect((await refused(`${start}${unit.repeat(300_000)}x`)).message.length).toBeLessThan(1000);
    }
  });
});
