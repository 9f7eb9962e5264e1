// A site with a login, and the calls that sign in to it. fixtures/login-v1.har is a recording of them.
import { gzipSync } from 'node:zlib';
import { HarAdapter, Session } from 'grequests';
import { onTestFinished } from 'vitest';

export const SECRETS = ['hunter2', 'cookie-one', 'cookie-two', 'code-123', 'token-456', 'key-789', 'csrf-000'];
export const PICTURE = Buffer.from([0x89, 0x50, 0, 0xff, 0xfe]);

export function loginSite({ url, headers, body }, response) {
  const [path] = url.split('?');
  if (path === '/login' && String(body).includes('hunter2')) {
    const cookies = ['sid=cookie-one; Path=/; HttpOnly', 'theme=cookie-two; Expires=Fri, 01 Jan 2100 00:00:00 GMT'];
    response.writeHead(303, { 'Set-Cookie': cookies, Location: '/callback?code=code-123&lang=en' }).end('See other');
  } else if (!headers.cookie?.includes('sid=cookie-one')) response.writeHead(401).end();
  else if (path === '/callback') {
    const json = { user: 'Zoë', signedIn: true, auth: { access_token: 'token-456', token_type: 'Bearer' } };
    response.writeHead(200, { 'Content-Type': 'application/json', 'Content-Encoding': 'gzip' });
    response.end(gzipSync(JSON.stringify(json)));
  } else if (headers.authorization !== 'Bearer token-456') response.writeHead(403).end();
  else response.writeHead(201, { 'Content-Type': 'image/png' }).end(PICTURE);
}

export async function signIn(session, origin, password = 'hunter2') {
  const login = await session.post(`${origin}/login`, { data: { user: 'zoë', password } });
  const { user, signedIn, auth } = login.json();
  const picture = await session.post(`${origin}/picture?api_key=key-789&sizes[]=2`, {
    headers: { Authorization: `${auth.token_type} ${auth.access_token}` },
    data: { csrf: 'csrf-000' },
    files: { fileName: 'me.png', fileContents: () => [PICTURE] },
  });
  const cookies = (await session.cookieJar.getCookies(origin)).map(({ key, httpOnly }) => [key, httpOnly]);
  const statuses = [...login.history, login, picture].map(({ statusCode }) => statusCode);
  return { user, signedIn, cookies, statuses, picture: picture.bytes() };
}

export const SIGNED_IN = {
  user: 'Zoë',
  signedIn: true,
  cookies: [
    ['sid', true],
    ['theme', false],
  ],
  statuses: [303, 200, 201],
  picture: PICTURE,
};

export function harSession(path, options, sessionOptions = {}) {
  const session = new Session(sessionOptions);
  session.mount('', new HarAdapter(path, typeof options === 'string' ? { mode: options } : options));
  onTestFinished(() => session.close().catch(() => {}));
  return session;
}
