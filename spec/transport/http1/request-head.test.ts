import { get, put } from 'grequests';
import { describe, expect, test } from 'vitest';
import { failureOf } from '../../support/outcomes';
import { serve } from '../../support/servers';

// C4 8A is U+010A, whose low byte is a line feed.
const DISPOSITION = 'attachment; filename="caf\xc3\xa9 \xe9 \xc4\x8a.txt"';

describe.each([0, 5, 100_000])('with a body of %d bytes', (size) => {
  test.each([
    ['given as an option', { headers: { 'Content-Disposition': DISPOSITION } }],
    ['on a connection that will close', { headers: { 'Content-Disposition': DISPOSITION }, keepAlive: false }],
    [
      'set by a hook',
      { hooks: { beforeRequest: ({ headers }) => void headers.set('Content-Disposition', DISPOSITION) } },
    ],
  ])('a Content-Disposition %s keeps its bytes', async (_, options) => {
    const server = await serve();
    await put(server.url, { ...options, body: Buffer.alloc(size) });
    const [{ headers, body }] = server.requests;
    expect(headers).toMatchObject({ 'content-disposition': DISPOSITION, 'content-length': String(size) });
    expect(body).toHaveLength(size);
  });
});

test('a Trailer header with no chunks to follow is not blamed on the connection', async () => {
  const error = await failureOf(get((await serve()).url, { headers: { Trailer: 'X-Sum' } }));
  expect(error).toMatchObject({ name: 'InvalidRequestError' });
});
