// One real way to get each error. `arrange` gives the URL, the options, what to do with a response, and what to expect.
import { Readable } from 'node:stream';
import { CookieJar, Store } from 'tough-cookie';
import { temporaryFolder } from '../support/files';
import { serveProxy } from '../support/proxy';
import { closedPort, serve, serveRaw, serveReply } from '../support/servers';

/** What the servers here put in cookies and in the URLs that they send. */
export const SECRET = 'hunter2';

const headers = { 'Set-Cookie': `id=${SECRET}` };
const head = `HTTP/1.1 200 OK\r\nSet-Cookie: id=${SECRET}\r\n`;
const nowhere = async (scheme = 'http', userInfo = '') => `${scheme}://${userInfo}127.0.0.1:${await closedPort()}`;
const failure = (title, name, code, start, says, more = {}) => ({
  title,
  name,
  code,
  async arrange() {
    const { url } = await start();
    return { url, says, ...(typeof more === 'function' ? await more() : more) };
  },
});
const answering =
  (reply = {}) =>
  () =>
    serveReply({ ...reply, headers: { ...headers, ...reply.headers } });
const silent = () => serve(() => {});
const secure = () => serve(undefined, { protocol: 'https' });
const rejecting = { '~standard': { version: 1, vendor: 'test', validate: () => ({ issues: [{ message: 'no id' }] }) } };

export const FAILURES = [
  failure('a misspelt option', 'InvalidRequestError', 'ERR_INVALID_REQUEST', silent, /Did you mean "timeouts"/, {
    options: { timeout: 1 },
  }),
  failure('a line break in a header', 'InvalidRequestError', 'ERR_INVALID_REQUEST', silent, /line break/, {
    options: { headers: { 'X-Token': `${SECRET}\n` } },
  }),
  failure(
    'a closed port',
    'ConnectionError',
    'ERR_CONNECTION',
    async () => ({ url: await nowhere() }),
    /ECONNREFUSED/,
    {
      fields: { cause: { code: 'ECONNREFUSED' } },
    },
  ),
  failure('a hang-up', 'ConnectionError', 'ERR_CONNECTION', () => serveRaw(''), /hung up/),
  failure(
    'an answer that is not HTTP',
    'ConnectionError',
    'ERR_CONNECTION',
    () => serveRaw(`${head}Content-Length: 1\r\nContent-Length: 2\r\n\r\n`),
    /not valid HTTP/,
  ),
  failure('an unknown issuer', 'TlsError', 'ERR_TLS', secure, /tls\.ca/),
  failure('a refused tunnel', 'ProxyError', 'ERR_PROXY', secure, /407/, async () => ({
    options: { proxies: { all: (await serveProxy({ credentials: 'a:b' })).url.replace('//', `//a:${SECRET}@`) } },
    fields: { statusCode: 407 },
  })),
  ...['http', 'socks5'].map((scheme) =>
    failure(`a closed ${scheme} proxy`, 'ProxyError', 'ERR_PROXY', silent, /ECONNREFUSED/, async () => ({
      options: { proxies: { all: await nowhere(scheme, `a:${SECRET}@`) } },
    })),
  ),
  failure(
    'a short body',
    'IncompleteBodyError',
    'ERR_INCOMPLETE_BODY',
    () => serveRaw(`${head}Content-Length: 100\r\n\r\nshort`),
    /5 of 100 bytes/,
  ),
  failure('a private address', 'BlockedAddressError', 'ERR_BLOCKED_ADDRESS', silent, /publicOnly\.allow/, {
    options: { publicOnly: true },
    fields: { address: '127.0.0.1' },
  }),
  failure('a silent server', 'TimeoutError', 'ERR_TIMEOUT', silent, /20 ms\. Raise timeouts\.read/, {
    options: { timeouts: { read: 20 } },
    fields: { phase: 'read' },
  }),
  failure('a deadline', 'TimeoutError', 'ERR_TIMEOUT', silent, /Raise timeouts\.total/, {
    options: { timeouts: 20 },
    fields: { phase: 'total' },
  }),
  failure('an abort', 'AbortError', 'ERR_ABORTED', silent, /aborted by its signal/, {
    options: { signal: AbortSignal.abort('why') },
    fields: { cause: 'why' },
  }),
  failure(
    'an unusable Location',
    'RedirectError',
    'ERR_REDIRECT',
    answering({ status: 302, headers: { Location: `ftp://a:${SECRET}@app.test/?a=${SECRET}` } }),
    /ftp:\/\/app\.test/,
    {
      fields: { history: [{ statusCode: 302 }] },
    },
  ),
  failure(
    'a redirect too many',
    'RedirectLimitError',
    'ERR_REDIRECT_LIMIT',
    answering({ status: 302, headers: { Location: `//a:${SECRET}@app.test/#${SECRET}` } }),
    /redirectLimit/,
    {
      options: { redirectLimit: 0 },
      fields: { history: [{ statusCode: 302 }] },
    },
  ),
  failure(
    'a 404 under raiseForStatus',
    'HttpStatusError',
    'ERR_HTTP_STATUS',
    answering({ status: 404, body: SECRET }),
    /404 Not Found/,
    {
      options: { raiseForStatus: true },
      fields: { statusCode: 404, response: { statusCode: 404 } },
    },
  ),
  failure('raiseForStatus() on a 500', 'HttpStatusError', 'ERR_HTTP_STATUS', answering({ status: 500 }), /500/, {
    options: { stream: true },
    read: (response) => response.raiseForStatus(),
  }),
  failure('HTML read as JSON', 'DecodeError', 'ERR_DECODE', answering({ body: '<html>' }), /status 200.*<html>/, {
    read: (response) => response.json(),
  }),
  failure('a schema that refuses', 'ValidationError', 'ERR_VALIDATION', answering({ body: '{}' }), /no id/, {
    read: (response) => response.json(rejecting),
    fields: { issues: [{ message: 'no id' }] },
  }),
  failure('a large body', 'ResponseTooLargeError', 'ERR_RESPONSE_TOO_LARGE', answering({ body: 'long' }), /download/, {
    options: { maxResponseSize: 1 },
  }),
  failure('a missing folder', 'FileError', 'ERR_FILE', answering(), /ENOENT/, () => {
    const path = `${temporaryFolder()}/missing/file`;
    return { read: (response) => response.downloadToFile(path), fields: { path, cause: { code: 'ENOENT' } } };
  }),
  failure('a closed body', 'RequestError', 'ERR_BODY_UNAVAILABLE', answering({ body: 'x' }), /closed/, {
    options: { stream: true },
    read: (response) => response.close() ?? response.string(),
  }),
  failure('a body that fails', 'RequestError', 'ERR_BODY_SOURCE', silent, /no more/, () => ({
    options: {
      body: new Readable({
        read() {
          this.destroy(new Error('no more'));
        },
      }),
    },
  })),
  failure('a store that fails', 'RequestError', 'ERR_COOKIE_STORE', silent, /not implemented/, {
    options: { cookieJar: new CookieJar(new Store()) },
  }),
];
