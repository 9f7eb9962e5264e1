import { format, inspect } from 'node:util';
import { bearerAuth, digestAuth, Pool, Session } from 'grequests';
import { describe, expect, test } from 'vitest';
import { collect, failureOf } from '../support/outcomes';
import { ROUTES } from '../support/routes';
import { serve } from '../support/servers';
import { FAILURES, SECRET } from './failures';

const FORMS = new RegExp(
  [SECRET, btoa(`a:${SECRET}`), [...Buffer.from(SECRET)].join(','), Buffer.from(SECRET).toString('hex')].join('|'),
);

function expectNoSecret(value) {
  const deep = { depth: Infinity, showHidden: true, maxStringLength: Infinity };
  const logs = [
    inspect(value, deep),
    inspect(value, { ...deep, customInspect: false }),
    JSON.stringify(value),
    format('%o', value),
  ];
  expect(logs.join().replace(/\s/g, '')).not.toMatch(FORMS);
}

const secrets = {
  cookies: { a: SECRET },
  params: { q: SECRET },
  headers: { 'X-Api-Key': SECRET, 'X-Tenant': SECRET },
  sensitiveHeaders: ['X-Tenant'],
};
const withUser = (url) => `${url.replace('//', `//a:${SECRET}@`)}/?token=${SECRET}#${SECRET}`;

test.each(FAILURES)('the error for $title shows no secret', async ({ code, arrange }) => {
  const { url, options, read } = await arrange();
  await using session = new Session(secrets);
  const error = await failureOf(session.post(withUser(url), { json: { note: SECRET }, ...options }).then(read));
  expect(error.code).toBe(code);
  expectNoSecret(error);
});

test.each([
  { auth: SECRET },
  { auth: [SECRET] },
  { auth: bearerAuth(`${SECRET}\n`) },
  { headers: { [`Authorization: ${SECRET}`]: '' } },
  { headers: [SECRET] },
  { cookies: `a=${SECRET}` },
  { cookies: { a: `${SECRET};` } },
  { cookies: { [`a=${SECRET}`]: '' } },
  { proxies: `http://a:${SECRET}@127.0.0.1` },
  { proxies: { all: `http://a:${SECRET}@127.0.0.1:port` } },
  { proxies: { all: `ftp://a:${SECRET}@127.0.0.1` } },
  { baseUrl: `http://a:${SECRET}@app.test:port` },
  { tls: { key: `-----BEGIN PRIVATE KEY-----\n${SECRET}`, passphrase: SECRET } },
  { json: SECRET, data: SECRET },
  { password: SECRET },
])('a mistake in an option is not quoted: %j', async (options) => {
  const { url } = await serve(undefined, { protocol: 'https' });
  expectNoSecret(await failureOf(new Session().post(url, options)));
});

describe.each(ROUTES)('$name', (route) => {
  test.each([
    ['Basic', ['a', SECRET]],
    ['bearer', bearerAuth(SECRET)],
    ['Digest', digestAuth('a', SECRET)],
  ])('a session with %s auth, its requests and its responses show no secret', async (_, auth) => {
    const server = await route.serve((request, response) => {
      const link = `/next?token=${SECRET}`;
      const headers = {
        'Set-Cookie': `id=${SECRET}`,
        Link: `<${link}>; rel=next`,
        Location: link,
        Refresh: `9; url=${link}`,
      };
      response.writeHead(request.url.startsWith('/next') ? 200 : 307, headers).end(SECRET);
    });
    await using session = new Session({ ...secrets, ...(await route.options()), auth, baseUrl: withUser(server.url) });
    const call = { data: { note: SECRET } };
    const response = await session.post('', call);
    await using streamed = await session.post('', { ...call, stream: true });
    const pool = new Pool({ session });
    const results = await collect(pool.post([''], call));
    const prepared = await session.prepareRequest('POST', '', call);
    for (const each of [session, pool, results, prepared, streamed, response, response.history, response.request])
      expectNoSecret(each);
    expect(inspect(response)).toMatch(/^Response \{.*statusCode: 200.*token=REDACTED/s);
    expect(inspect(session)).toMatch(/^Session \{.*baseUrl: 'https?:\/\/127.*'auth'/s);
  });
});
