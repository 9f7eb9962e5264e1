import http from 'node:http';
import { bearerAuth, post, Session } from 'grequests';
import { describe, expect, test } from 'vitest';
import { failureOf } from '../../support/outcomes';
import { serve } from '../../support/servers';
import { arrival, refusal } from '../arrivals';

describe('an unknown key', () => {
  test.each(
    Object.entries({
      timeout: 'timeouts',
      query: 'params',
      searchParams: 'params',
      verify: 'insecureSkipVerify',
      header: 'headers',
      Headers: 'headers',
      parmas: 'params',
      jsno: 'json',
      baseURL: 'baseUrl',
      allow_redirects: 'allowRedirects',
      maxRedirects: 'redirectLimit',
      proxy: 'proxies',
      form: 'data',
      cookie: 'cookies',
      'user-agent': 'userAgent',
      httpsAgent: 'agent',
      retries: 'retry',
      onUpload: 'onUploadProgress',
    }),
  )('%s points to %s', async (key, meant) => {
    expect(await refusal('GET', { [key]: 1 })).toContain(`unknown option "${key}". Did you mean "${meant}"?`);
  });

  test.each([
    [{ timeouts: { conect: 1 } }, 'timeouts.connect'],
    [{ timeouts: { request: 1 } }, 'timeouts.attempt'],
    [{ tls: { CA: 'x' } }, 'tls.ca'],
    [{ tls: { rejectUnauthorized: false } }, 'insecureSkipVerify'],
    [{ hooks: { beforeReqest() {} } }, 'hooks.beforeRequest'],
    [{ retry: { retries: 1 } }, 'retry.limit'],
    [{ proxies: { no_proxy: 'x' } }, 'proxies.noProxy'],
  ])('inside %j points to %s', async (options, meant) => {
    expect(await refusal('GET', options)).toContain(`Did you mean "${meant}"?`);
  });

  test.each(['title', 'mode', 'constructor', '__proto__'])('%s, like none of ours, lists them', async (key) => {
    expect(await refusal('GET', { [key]: 1 })).toContain(
      'go under json, data or params. The options here are params, data',
    );
  });

  test.each([
    [{ verify: false }, '"insecureSkipVerify"? It means the opposite'],
    [{ tls: { rejectUnauthorized: true } }, '"insecureSkipVerify"? It means the opposite'],
    [{ decompress: false }, '"disableCompression"? It means the opposite'],
    [{ timeout: 5 }, '"timeouts"? It is in milliseconds'],
    [{ method: 'POST' }, '"method". The function names the method'],
    [{ url: '/' }, '"url". The URL is an argument'],
    [{ responseType: 'json' }, '"responseType". Call json()'],
    [{ 'Content-Type': 'text/csv' }, 'Give it in headers'],
  ])('%j, which needs more than a new name, says what', async (options, advice) => {
    expect(await refusal('GET', options)).toContain(advice);
  });
});

describe('the advice for an unknown key', () => {
  const { signal } = new AbortController();

  test.each([
    [{ context: signal }, '"signal"?', { signal }],
    [{ dialTimeout: 9000 }, '"timeouts.connect"?', { timeouts: { connect: 9000 } }],
    [{ ca: 'ca.pem' }, '"tls.ca"?', { tls: { ca: 'ca.pem' } }],
    [{ beforeError() {} }, '"hooks.beforeError"?', { hooks: { beforeError() {} } }],
    [{ username: 'ada' }, 'as [user, password]', { auth: ['ada', 'pw'] }],
    [{ token: 't' }, 'as bearerAuth(token)', { auth: bearerAuth('t') }],
    [{ httpAgent: {} }, 'as { http: agent }', { agent: { http: new http.Agent() } }],
    [{ formData: new FormData() }, 'a FormData as body', { body: new FormData() }],
    [{ redirect: 'manual' }, "false is 'manual'", { allowRedirects: false }],
    [{ maxRedirects: 0 }, 'give allowRedirects: false', { allowRedirects: false }],
    [{ paramsSerializer() {} }, '"arrayFormat"?', { arrayFormat: 'brackets' }],
    [{ urlParams: {} }, '"pathParams"?', { pathParams: {} }],
    [{ cache: 'no-store' }, 'as cacheMode', { cacheMode: 'no-store' }],
    [{ allowPrivateIPAddress: true }, '"publicOnly"? It means the opposite', { publicOnly: false }],
    [{ retry: { delay: 5 } }, '"retry.backoff"? It is a function', { retry: { backoff: () => 5 } }],
    [{ retry: { shouldRetry() {} } }, '"retry.when"?', { retry: { when() {} } }],
  ])('%o works when it is followed', async (options, advice, followed) => {
    expect(await refusal('POST', options)).toContain(advice);
    expect((await arrival('POST', followed)).method).toBe('POST');
  });

  test.each([
    [{ throttle: {} }, 'belongs to a Session'],
    [{ maxRPS: 1 }, 'Session throttle: { ratePerSecond }'],
    [{ dnsCache: true }, 'cachedLookup()'],
    [{ proxy: 'http://127.0.0.1:9' }, '{ all: url }'],
    [{ adapter: 'http' }, "engine: 'socket'"],
    [{ fetch }, 'session.fetch'],
  ])('%o points to the way here', async (options, advice) => {
    expect(await refusal('GET', options)).toContain(advice);
  });

  test.each([{ context: {} }, { dispatcher: {} }, { withCredentials: true }, { path: '/' }])(
    '%j names no option that would refuse it',
    async (options) => expect(await refusal('GET', options)).not.toMatch(/Did you mean|signal/),
  );

  test('offers nothing that is out of place where it was given', () => {
    expect(() => new Session({ form: {} })).toThrow('Our name for it is "data", which belongs to a call');
    expect(() => new Session({ title: 1 })).toThrow('The options here are params, headers');
  });
});

describe('a wrong type', () => {
  test.each([
    ['headers', 'Accept: */*'],
    ['userAgent', 7],
    ['isAjax', 'yes'],
    ['auth', 'ada:pw'],
    ['auth', ['ada']],
    ['auth', { username: 'ada' }],
    ['cookies', 'a=1'],
    ['cookieJar', {}],
    ['cookieJar', true],
    ['proxies', 'http://proxy.test'],
    ['timeouts', '5000'],
    ['timeouts', -1],
    ['timeouts', NaN],
    ['redirectLimit', 1.5],
    ['allowRedirects', 0],
    ['sensitiveHeaders', 'X-A'],
    ['insecureSkipVerify', 'false'],
    ['tls', true],
    ['disableCompression', 1],
    ['keepAlive', -1],
    ['localAddress', 'localhost'],
    ['socketPath', ''],
    ['lookup', {}],
    ['agent', true],
    ['signal', new AbortController()],
    ['stream', 1],
    ['hooks', () => {}],
    ['retry', true],
    ['retry', -1],
    ['raiseForStatus', null],
    ['baseUrl', 7],
    ['maxResponseSize', '1mb'],
    ['onUploadProgress', true],
    ['onDownloadProgress', {}],
    ['trustEnv', 'no'],
    ['http2', 2],
    ['data', 7],
    ['xml', 7],
    ['files', null],
    ['pathParams', 'id=7'],
  ])('%s: %o is refused by name', async (key, value) => {
    expect(await refusal('POST', { [key]: value })).toContain(`: ${key} must be `);
  });

  test.each([
    [{ timeouts: { read: '1s' } }, 'timeouts.read must be a number of milliseconds'],
    [{ tls: { minVersion: '1.2' } }, 'tls.minVersion must be "TLSv1"'],
    [{ tls: { ca: ['x', 7] } }, 'tls.ca[1] must be PEM text'],
    [{ hooks: { beforeRequest: [7] } }, 'hooks.beforeRequest[0] must be a function'],
    [{ retry: { methods: ['GET /'] } }, 'retry.methods[0] must be a method'],
    [{ proxies: { 'https://app.test': 7 } }, "proxies['https://app.test'] must be a proxy URL"],
    [{ agent: { http: {} } }, 'agent.http must be an http.Agent'],
    [{ agent: new http.Agent() }, 'agent takes agents by scheme'],
    [{ cookies: { a: {} } }, 'cookies.a must be a string'],
    [{ cookies: ['a=1'] }, 'each entry of cookies must be { name, value }'],
    [{ auth: ['ada', undefined] }, 'auth[1] must be a string, not undefined'],
    [{ cookies: new Session().cookieJar }, 'Give a jar as cookieJar'],
    [{ files: [[{ fileContents: 'x' }]] }, 'files[0] must be a FileUpload, not an array. Spread'],
    ['text', 'options must be an object such as { json } or { body }, not a string'],
    [null, 'options must be an object such as { json } or { body }, not null'],
    [new URLSearchParams(), 'options must be an object such as { json } or { body }, not a URLSearchParams'],
  ])('is named by its path (%#)', async (options, message) => {
    expect(await refusal('POST', options)).toContain(message);
  });

  test.each([
    { auth: 'ada:4711' },
    { auth: ['ada', 4711] },
    { tls: { passphrase: 4711 } },
    { cookies: 'id=4711' },
    { headers: ['X-Key: 4711'] },
  ])('%j is not quoted, since it may be a secret', async (options) =>
    expect((await refusal('GET', options)).split(': ').slice(1).join()).not.toContain('4711'),
  );
});

describe('options that clash', () => {
  const files = { fileContents: 'x' };
  const agent = { http: new http.Agent(), https: new http.Agent() };
  const proxies = { all: 'http://127.0.0.1:9' };
  test.each([
    ['json and data', { json: null, data: {} }],
    ['json and files', { json: false, files }],
    ['json and xml', { json: 0, xml: '' }],
    ['xml and data', { xml: '<a/>', data: '' }],
    ['xml and files', { xml: '<a/>', files: [] }],
    ['agent and proxies', { agent, proxies }],
    ['socketPath and proxies', { socketPath: 'app.sock', proxies }],
    ['agent or http2', { agent, http2: true }],
  ])('%s', async (names, options) => {
    expect(await refusal('POST', options)).toContain(names);
  });
});

test('undefined means not given', async () => {
  const keys = ['params', 'data', 'xml', 'files', 'body', 'headers', 'auth', 'timeouts', 'signal', 'unheardOf'];
  const options = Object.fromEntries(keys.map((key) => [key, undefined]));
  expect(
    (await arrival('POST', { ...options, json: 1, tls: { ca: undefined }, proxies: { 'all://a': undefined } })).text,
  ).toBe('1');
});

test('a refusal rejects with the method and URL, and never throws', async () => {
  const server = await serve();
  const error = await failureOf(post(`${server.url}/a?token=secret`, { timeout: 1 }));
  expect(error).toMatchObject({ code: 'ERR_INVALID_REQUEST', method: 'POST', url: `${server.url}/a?token=REDACTED` });
});

test('frozen inputs serve a session and its calls, through a redirect, again and again', async () => {
  const frozen = (value) => {
    if (typeof value === 'object' && value !== null) Object.values(Object.freeze(value)).forEach(frozen);
    return value;
  };
  const shared = frozen({
    params: { a: [1, { b: 2 }] },
    headers: { 'X-A': ['1', '2'], Accept: null },
    cookies: [{ name: 'c', value: '3' }],
    auth: ['ada', 'pw'],
    timeouts: { read: 20_000 },
    tls: { ciphers: null },
    retry: { methods: ['post'] },
    sensitiveHeaders: ['X-A'],
    hooks: { beforeRequest: [(request) => request.headers.append('X-A', '3')] },
  });
  const options = frozen({ ...shared, data: { d: [4] }, files: [{ fileContents: 'x', headers: { 'X-B': '1' } }] });
  const server = await serve(({ url }, response) =>
    response.writeHead(url === '/b' ? 200 : 307, { Location: '/b' }).end(),
  );
  await using session = new Session(shared);
  await session.post(server.url, options);
  await session.post(server.url, options);
  const seen = server.requests.map(({ url, headers, body }) => [url, headers['x-a'], headers.cookie, body.length]);
  expect(seen).toHaveLength(4);
  expect(seen.slice(2)).toEqual(seen.slice(0, 2));
});
