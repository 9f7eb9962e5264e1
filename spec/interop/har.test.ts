// Recordings of a real server, checked by a HAR 1.2 schema validator.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { digestAuth } from 'grequests';
import validate from 'har-validator';
import { expect, test } from 'vitest';
import { temporaryFolder } from '../support/files';
import { closedPort } from '../support/servers';
import { harSession } from '../transport/har/site';
import { useHttpbin } from './servers/httpbin';

const httpbin = useHttpbin();
const read = (path) => JSON.parse(readFileSync(path, 'utf8'));

test.each([true, false])('with redact: %s, a recording of httpbin is valid and replays', async (redact) => {
  const path = join(temporaryFolder(), 'httpbin.har');
  const down = `http://127.0.0.1:${await closedPort()}/`;
  async function calls(mode) {
    await using session = harSession(path, { mode, redact }, { baseUrl: httpbin.url });
    const responses = [
      await session.get('/cookies/set?sid=s3cret'),
      await session.get('/redirect/2'),
      await session.get('/digest-auth/auth/ada/pw', { auth: digestAuth('ada', 'pw') }),
      await session.get('/bearer', { headers: { Authorization: 'Bearer s3cret' } }),
      await session.get('/get?a[]=1|2&b=100%&c={é}'),
      await session.post('/post', { json: { password: 's3cret' } }),
      await session.post('/post', {
        data: { password: 's3cret' },
        files: { fileName: 'a', fileContents: Buffer.of(255) },
      }),
      await session.head('/html'),
      ...(await Promise.all(
        ['/gzip', '/deflate', '/brotli', '/status/204', '/stream/3'].map((url) => session.get(url)),
      )),
    ];
    const exact = await Promise.all(['/image/png', '/encoding/utf8', '/xml'].map((url) => session.get(url)));
    return [
      responses.map(({ statusCode, history, length }) => [statusCode, history.length, length > 0]),
      exact.map((response) => response.bytes()),
      await session.get(down).catch((error) => error.cause.code),
    ];
  }
  const live = await calls('record');
  await validate.har(read(path));
  expect(readFileSync(path, 'utf8').includes('s3cret')).toBe(!redact);
  expect(await calls('replay')).toEqual(live);
});

test('an empty recording and the fixture of version 1 are valid', async () => {
  const path = join(temporaryFolder(), 'empty.har');
  await harSession(path, 'record').close();
  for (const file of [path, 'spec/transport/har/fixtures/login-v1.har']) {
    await expect(validate.har(read(file))).resolves.toHaveProperty('log.version', '1.2');
  }
});
