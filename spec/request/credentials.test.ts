import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { get, prepareRequest, Session } from 'grequests';
import { describe, expect, test, vi } from 'vitest';
import { temporaryFolder } from '../support/files';
import { lookup, serve } from '../support/servers';
import { arrival, basic, refusal } from './arrivals';

function useNetrc(contents) {
  const path = join(temporaryFolder({ netrc: contents }), 'netrc');
  vi.stubEnv('NETRC', path);
  return path;
}

async function sentTo(authority, options = {}, sessionOptions = {}) {
  const server = await serve();
  await using session = new Session({ lookup, ...sessionOptions });
  await session.get(`http://${authority}:${server.port}/`, options);
  return server.requests[0].headers.authorization;
}

describe('Basic auth', () => {
  test.each([
    ['ada', 'pw'],
    ['zoë', 'p:ä東'],
    ['key', ''],
    ['', 'token'],
    ['a', 'b\r\nX: 1'],
  ])('%j and %j go as UTF-8', async (user, password) => {
    expect((await arrival('GET', { auth: [user, password] })).headers.authorization).toBe(basic(`${user}:${password}`));
  });

  test('a user name with a colon is refused', async () => {
    expect(await refusal('GET', { auth: ['a:b', 'c'] })).toContain('a user name with ":"');
  });

  test.each([
    ['u:p%40s%3As%23', 'u:p@s:s#'],
    ['u:100%', 'u:100%'],
    ['u:p@ss', 'u:p@ss'],
    ['zoë:a+b', 'zoë:a+b'],
    ['u:%FF', Buffer.from('u:\xff', 'latin1')],
    ['token', 'token:'],
    [':token', ':token'],
  ])('the user info %s is decoded', async (written, meant) => {
    expect(await sentTo(`${written}@app.test`)).toBe(basic(meant));
  });

  test('user info shows in neither the Host header nor the final URL', async () => {
    const server = await serve();
    const response = await get(server.url.replace('//', '//ada:pw@'));
    expect([response.url, server.requests[0].headers.host]).toEqual([`${server.url}/`, `127.0.0.1:${server.port}`]);
  });

  const auth = ['option', 'pw'];
  const headers = { authorization: 'Hand set' };
  const removed = { headers: { Authorization: null } };
  test.each([
    ['auth comes first', 'url:pw@', { auth, headers }, {}, basic('option:pw')],
    ['then a hand-set header', 'url:pw@', { headers }, {}, 'Hand set'],
    ['then the URL', 'url:pw@', {}, {}, basic('url:pw')],
    ['then .netrc', '', {}, {}, basic('netrc:pw')],
    ["a call's auth beats its session's", '', { auth }, { auth: ['s', 's'] }, basic('option:pw')],
    ['false sends none', 'url:pw@', { auth: false, headers }, { auth }, undefined],
    ['trustEnv: false leaves .netrc alone', '', { trustEnv: false }, {}, undefined],
    ['a call can trust the environment again', '', { trustEnv: true }, { trustEnv: false }, basic('netrc:pw')],
    ["a removed header is not put back by the session's auth", '', removed, { auth }, undefined],
    ['a removed header is not put back by .netrc', '', removed, { headers }, undefined],
    ["a removed header makes way for the call's own URL", 'url:pw@', removed, { headers }, basic('url:pw')],
  ])('%s', async (_, userInfo, options, session, expected) => {
    useNetrc('machine app.test login netrc password pw');
    expect(await sentTo(`${userInfo}app.test`, options, session)).toBe(expected);
  });
});

describe('.netrc', () => {
  test.each([
    ['words on any lines', 'machine\napp.test\n\tpassword pw\n\n  login ada', 'ada:pw'],
    [
      'the first entry for the host',
      'machine a login x machine APP.test login ada password pw machine app.test login z',
      'ada:pw',
    ],
    ['past comments', '# machine app.test login no\nmachine app.test # it"s ours\nlogin ada password pw # x', 'ada:pw'],
    ['a password that looks like a comment', 'machine app.test login ada password #p#w', 'ada:#p#w'],
    ['values that are keywords', 'machine app.test login default password machine', 'default:machine'],
    ['quoted values', String.raw`machine app.test login "a b" password "p \"\\\tw\\"`, 'a b:p "\\\tw\\'],
    ['a quote that never closes', 'machine app.test password "pw login ada', 'ada:"pw'],
    ['a backslash outside quotes', String.raw`machine app.test login CORP\ada password p"w`, 'CORP\\ada:p"w'],
    ['a no-break space in a password', 'machine app.test login ada password p\xa0w', 'ada:p\xa0w'],
    ['past account and unknown keys', 'machine app.test account login port 1 user ada password pw', 'ada:pw'],
    ['past a macro', 'macdef init\nmachine app.test login no\n\nmachine app.test login ada password pw', 'ada:pw'],
    ['an entry with only a password', 'machine app.test password token', ':token'],
    ['an entry that default follows', 'machine app.test login ada\ndefault login any password pw', 'ada:'],
  ])('reads %s', async (_, contents, userInfo) => {
    useNetrc(contents);
    expect(await sentTo('app.test')).toBe(basic(userInfo));
  });

  test.each([
    'default login any password pw',
    'machine other.test login x password y\nDEFAULT login any password pw',
    'machine myapp.test login x password y machine test login x password y',
    'machine app.test',
    'login ada password pw',
    '',
  ])('%j gives app.test nothing', async (contents) => {
    useNetrc(contents);
    expect(await sentTo('app.test')).toBeUndefined();
  });

  test.each([
    ['Bücher.test', 'bücher.test'],
    ['::1', '[::1]'],
    ['[::1]', '[::1]'],
  ])('the machine %s is the host %s', async (machine, host) => {
    useNetrc(`machine ${machine} login ada password pw`);
    expect((await prepareRequest('GET', `http://${host}/`)).headers.get('Authorization')).toBe(basic('ada:pw'));
  });

  const text = 'machine app.test\r\nlogin zoë\r\npassword pw\r\n';
  test.each([
    ['CRLF', Buffer.from(text)],
    ['CR', Buffer.from(text.replaceAll('\n', ''))],
    ['a UTF-8 mark', Buffer.from(`\ufeff${text}`)],
    ['UTF-16LE', Buffer.from(`\ufeff${text}`, 'utf16le')],
    ['UTF-16BE', Buffer.from(`\ufeff${text}`, 'utf16le').swap16()],
    ['UTF-16 and no mark', Buffer.from(text, 'utf16le')],
    ['windows-1252', Buffer.from(text, 'latin1')],
  ])('reads a file saved with %s', async (_, bytes) => {
    useNetrc(bytes);
    expect(await sentTo('app.test')).toBe(basic('zoë:pw'));
  });

  test('is found in the home folder, unless NETRC names another', async () => {
    vi.stubEnv('HOME', temporaryFolder({ '.netrc': 'machine app.test login home password pw' }));
    expect(await sentTo('app.test')).toBeUndefined();
    vi.stubEnv('NETRC', undefined);
    expect(await sentTo('app.test')).toBe(basic('home:pw'));
    expect(await sentTo('other.test')).toBeUndefined();
  });

  test('each change is seen by the next call, even at the same size', async () => {
    const path = useNetrc('');
    const shown = async () => (await prepareRequest('GET', 'http://app.test')).headers.get('Authorization');
    for (let digit = 0; digit < 10; digit++) {
      writeFileSync(path, `machine app.test login ada password ${digit}`);
      expect(await shown()).toBe(basic(`ada:${digit}`));
    }
    rmSync(path);
    expect(await shown()).toBeUndefined();
  });

  test('one that cannot be read does not fail the call', async () => {
    vi.stubEnv('NETRC', temporaryFolder());
    expect(await sentTo('app.test')).toBeUndefined();
  });
});
