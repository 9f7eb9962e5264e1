import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Session } from 'grequests';
import { expect, test } from 'vitest';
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

test.each([
  ['the same host', 'app.test', 'app.test', 'secureUrl', '/anything', 8],
  ['a deeper path', 'app.test', 'app.test', 'secureUrl', '/anything/deep/er', 9],
  ['plain http', 'app.test', 'app.test', 'url', '/anything', 7],
  ['a subdomain', 'app.test', 'www.app.test', 'secureUrl', '/anything', 1],
  ['another host', 'app.test', 'other.test', 'secureUrl', '/anything', 0],
  ['an IP address', '127.0.0.1', '127.0.0.1', 'secureUrl', '/anything', 7],
  ['localhost', 'localhost', 'localhost', 'secureUrl', '/anything', 7],
])("from curl's cookies.txt, %s gets what curl sends it", async (_, setBy, host, origin, path, count) => {
  const jar = join(temporaryFolder(), 'cookies.txt');
  const query = COOKIES.map((cookie) => `Set-Cookie=${encodeURIComponent(cookie)}`).join('&');
  curl(at(nginx.secureUrl, setBy, `/response-headers?${query}`), '--cookie-jar', jar);
  expect(readFileSync(jar, 'utf8')).toContain('#HttpOnly_');

  await using session = new Session({ tls: { ca }, lookup });
  await session.loadCookies(jar);
  const url = at(nginx[origin], host, path);
  const sent = cookiesIn((await session.get(url)).string());
  expect(sent).toEqual(cookiesIn(curl(url, '--cookie', jar)));
  expect(sent).toHaveLength(count);
});
