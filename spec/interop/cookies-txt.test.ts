import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Session } from 'grequests';
import { CookieJar } from 'tough-cookie';
import { describe, expect, test } from 'vitest';
import { ca } from '../support/certificates';
import { temporaryFolder } from '../support/files';
import { lookup } from '../support/servers';
import { installed } from './servers/daemon';
import { useHttpbin } from './servers/httpbin';
import { useNginx } from './servers/nginx';

const nginx = useNginx({ upstream: useHttpbin() });

const COOKIES = [
  'plain=1',
  'hidden=2; HttpOnly',
  'shared=3; Domain=app.test',
  'secure=4; Secure',
  'deep=5; Path=/anything/deep',
  'lasting=6; Max-Age=3600',
  'gone=7; Expires=Thu, 01 Jan 2015 00:00:00 GMT',
  'empty=',
  'quoted="a b"',
  'padded=YQ==',
];

function curl(url, ...flags) {
  const { hostname, port } = new URL(url);
  const common = ['-q', '-sSf', '--cacert', join(nginx.folder, 'ca.pem'), '--resolve', `${hostname}:${port}:127.0.0.1`];
  return execFileSync(installed('/usr/bin/curl'), [...common, ...flags, url], { encoding: 'utf8' });
}

const at = (origin, host, path) => `${origin.replace('127.0.0.1', host)}${path}`;
const cookiesIn = (echo) => JSON.parse(echo).headers.Cookie?.split('; ').sort() ?? [];

const SETTING = `/response-headers?${COOKIES.map((cookie) => `Set-Cookie=${encodeURIComponent(cookie)}`).join('&')}`;
const newFile = () => join(temporaryFolder(), 'cookies');

describe.each([
  ['the same host', 'app.test', 'app.test', 'secureUrl', '/anything', 8],
  ['a deeper path', 'app.test', 'app.test', 'secureUrl', '/anything/deep/er', 9],
  ['plain http', 'app.test', 'app.test', 'url', '/anything', 7],
  ['a subdomain', 'app.test', 'www.app.test', 'secureUrl', '/anything', 1],
  ['another host', 'app.test', 'other.test', 'secureUrl', '/anything', 0],
  ['an IP address', '127.0.0.1', '127.0.0.1', 'secureUrl', '/anything', 7],
  ['localhost', 'localhost', 'localhost', 'secureUrl', '/anything', 7],
])('%s', (_, setBy, host, origin, path, count) => {
  async function expectSameAsCurl(session, jar) {
    const url = at(nginx[origin], host, path);
    const sent = cookiesIn((await session.get(url)).string());
    expect(sent).toEqual(cookiesIn(curl(url, '--cookie', jar)));
    expect(sent).toHaveLength(count);
  }

  test("gets from curl's cookies.txt what curl sends it", async () => {
    const jar = newFile();
    curl(at(nginx.secureUrl, setBy, SETTING), '--cookie-jar', jar);
    expect(readFileSync(jar, 'utf8')).toContain('#HttpOnly_');
    await using session = new Session({ tls: { ca }, lookup });
    await session.loadCookies(jar);
    await expectSameAsCurl(session, jar);
  });

  test('gets from curl, with our cookies.txt, what we send it', async () => {
    const jar = newFile();
    await using session = new Session({ tls: { ca }, lookup });
    await session.get(at(nginx.secureUrl, setBy, SETTING));
    await session.saveCookies(jar, { format: 'netscape' });
    await expectSameAsCurl(session, jar);
  });
});

describe('a login on localhost', () => {
  const local = (path) => at(nginx.url, 'localhost', path);
  const LOGIN = '/response-headers?Set-Cookie=a%3D1&Set-Cookie=b%3D2%3BHttpOnly%3BMax-Age%3D3600&Set-Cookie=c%3D';
  const python = (script, ...args) => {
    const setUp = `import sys, http.cookiejar as c, urllib.request as r
jar = c.MozillaCookieJar(sys.argv[1])
opener = r.build_opener(r.ProxyHandler({}), r.HTTPCookieProcessor(jar))`;
    return execFileSync(installed('/usr/bin/python3'), ['-c', `${setUp}\n${script}`, ...args], { encoding: 'utf8' });
  };

  async function toughCookie(file) {
    const jar = new CookieJar();
    for (const line of ['a=1', 'b=2; HttpOnly; Max-Age=3600', 'c=']) await jar.setCookie(line, local('/'));
    writeFileSync(file, JSON.stringify(jar));
  }

  test.each([
    ['Python', (file) => python('opener.open(sys.argv[2]); jar.save(ignore_discard=True)', file, local(LOGIN))],
    ['tough-cookie', toughCookie],
  ])('that %s saved goes on', async (_, save) => {
    const file = newFile();
    await save(file);
    await using session = new Session();
    await session.loadCookies(file);
    expect(cookiesIn((await session.get(local('/anything'))).string())).toEqual(['a=1', 'b=2', 'c=']);
  });

  test('that we saved is read by Python', async () => {
    const file = newFile();
    await using session = new Session();
    await session.get(local(LOGIN));
    await session.saveCookies(file, { format: 'netscape' });
    const script =
      'jar.load(ignore_discard=True, ignore_expires=True); print(*sorted(f"{k.name}={k.value}" for k in jar))';
    expect(python(script, file)).toBe('a=1 b=2 c=\n');
  });
});
