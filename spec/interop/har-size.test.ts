import { createHash, randomBytes } from 'node:crypto';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { temporaryFolder } from '../support/files';
import { serveReply } from '../support/servers';
import { harSession } from '../transport/har/site';

test('a recording of large compressed downloads stays small enough to replay', async () => {
  const packed = gzipSync(randomBytes(48 * 1024 * 1024), { level: 0 });
  const checksum = { sha256: createHash('sha256').update(packed).digest('hex') };
  const { url } = await serveReply({ headers: { 'Content-Encoding': 'gzip' }, body: packed });
  const folder = temporaryFolder();
  const download = (session, at) => session.download(`${url}/${at}`, join(folder, 'a.gz'), { checksum });

  const recording = harSession(join(folder, 'a.har'), 'record');
  for (let at = 0; at < 4; at++) await download(recording, at);
  await recording.close();

  const replay = harSession(join(folder, 'a.har'), 'replay');
  expect((await download(replay, 0)).size).toBe(packed.length);
  await expect(download(replay, 2)).rejects.toThrow('too large to record');
}, 120_000);
