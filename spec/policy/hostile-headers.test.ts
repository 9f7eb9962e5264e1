import fc from 'fast-check';
import { digestAuth, MockAdapter, RequestError } from 'grequests';
import { expect, test } from 'vitest';
import { lookup, serve } from '../support/servers';
import { fieldsOf } from './auth/digest-server';
import { openSession } from './ways';

const RUNS = { seed: 6265, numRuns: 200 };
const URL = 'http://app.test/a/b';

// A mock has no limit on the size of a header, so that a quadratic parser would run for hours.
function twoCalls(answer, options) {
  const session = openSession().mount('http://', new MockAdapter(() => answer));
  return session.get(URL, options).then(() => session.get(URL, options));
}

const READERS = {
  'WWW-Authenticate': {
    pieces: [
      'Digest ',
      'Basic',
      'nonce=',
      'realm=',
      'qop=',
      'auth',
      'auth-int',
      'algorithm=',
      'MD5-sess',
      'stale=true',
    ],
    read: (value) =>
      twoCalls({ statusCode: 401, headers: { 'WWW-Authenticate': value } }, { auth: digestAuth('a', 'b') }),
  },
  'Authentication-Info': {
    pieces: ['nextnonce=', 'rspauth='],
    read(value) {
      const answer = ({ headers }) => ({
        statusCode: headers.has('Authorization') ? 200 : 401,
        headers: { 'WWW-Authenticate': 'Digest nonce=n', 'Authentication-Info': value },
      });
      const session = openSession({ auth: digestAuth('a', 'b') }).mount('http://', new MockAdapter(answer));
      return session.get(URL).then(() => session.get(URL));
    },
  },
  'Retry-After': {
    pieces: ['Wed, ', '06 Nov 2030', ' 08:49:37', ' GMT', '9', '.', '-', '('],
    read: (value) =>
      twoCalls({ statusCode: 503, headers: { 'Retry-After': value } }, { retry: { limit: 1, maxDelay: 0 } }),
  },
  'Set-Cookie': {
    pieces: ['a=', '__Host-', ';Domain=', 'app.test', '.', ';Path=/', ';Max-Age=', ';Expires=', '1 Jan 70 0:0:0', '9'],
    read: (value) => twoCalls({ headers: { 'Set-Cookie': value } }),
  },
  Cookie: {
    pieces: ['a=', 'b=1;'],
    read: (value) =>
      twoCalls({ headers: { 'Set-Cookie': 'a=1' } }, { headers: { Cookie: value }, cookies: { c: '1' } }),
  },
};
const PUNCTUATION = [' ', '\t', ',', ';', '=', '"', '\\', '<', '%', 'x', '\xa0', '\xff'];
const textOf = (pieces) => fc.array(fc.constantFrom(...pieces), { maxLength: 14 }).map((some) => some.join(''));

test.each(Object.keys(READERS))('no %s header fails a call', async (name) => {
  const { pieces, read } = READERS[name];
  const property = fc.asyncProperty(textOf([...pieces, ...pieces, ...PUNCTUATION]), async (value) => {
    expect((await read(value)).url).toBe(URL);
  });
  await fc.assert(property, RUNS);
});

test.each(Object.keys(READERS))('no %s header of half a megabyte hangs a call', async (name) => {
  const { pieces, read } = READERS[name];
  for (const filler of [' ', 'x', '9', '\\"', '",', 'x;', ', auth', '=', '\xa0']) {
    const value = `${pieces[0]}${pieces[2] ?? ''}${filler.repeat(500_000 / filler.length)}=!`;
    expect((await read(value)).url).toBe(URL);
  }
});

test("any Location is followed or gives one of the library's errors", async () => {
  const pieces = ['http:', 'https:', '/', '//', 'app.test', ':', '@', '?', '#', '[', ']', '..', "'", ...PUNCTUATION];
  const property = fc.asyncProperty(textOf(pieces), async (Location) => {
    const adapter = new MockAdapter(({ url }) => (url === URL ? { statusCode: 302, headers: { Location } } : {}));
    const session = openSession({ redirectLimit: 1 }).mount('http://', adapter).mount('https://', adapter);
    const outcome = await session.get(URL).catch((error) => error);
    expect(outcome instanceof RequestError ? outcome.code : outcome.url).toMatch(/^(?:ERR_REDIRECT|https?:\/\/)/);
  });
  await fc.assert(property, RUNS);
});

const bytesOf = (excluded) =>
  fc
    .uint8Array({ min: 0x20, minLength: 1, maxLength: 12 })
    .map((bytes) => Buffer.from(bytes).toString('latin1').replace(excluded, '\xa0'));

test('any bytes in a cookie come back to the server as it sent them', async () => {
  let line;
  const server = await serve(({ headers }, response) => {
    response.setHeader('Set-Cookie', line).end(Buffer.from(headers.cookie ?? '', 'latin1'));
  });
  const session = openSession({ lookup, baseUrl: `http://app.test:${server.port}` });
  const property = fc.asyncProperty(bytesOf(/[;=\x7f]|^ | $/g), bytesOf(/[;\x7f]|^ | $/g), async (name, value) => {
    line = `${name}=${value}`;
    await session.cookieJar.removeAllCookies();
    await session.get('/');
    expect((await session.get('/')).bytes().toString('latin1')).toBe(line);
  });
  await fc.assert(property, { ...RUNS, numRuns: 100 });
});

test('any bytes in a realm, nonce or opaque come back as the server sent them', async () => {
  const bytes = bytesOf(/\x7f/g);
  const property = fc.asyncProperty(fc.record({ realm: bytes, nonce: bytes, opaque: bytes }), async (fields) => {
    const pairs = Object.entries(fields).map(([name, value]) => `${name}="${value.replace(/["\\]/g, '\\$&')}"`);
    const answer = { statusCode: 401, headers: { 'WWW-Authenticate': `Digest ${pairs.join()}` } };
    const { request } = await twoCalls(answer, { auth: digestAuth('a', 'b') });
    expect(fieldsOf(request.headers.get('Authorization'))).toMatchObject(fields);
  });
  await fc.assert(property, RUNS);
});
