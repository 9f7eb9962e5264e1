import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { fileUploadFromGlob, get, Session } from 'grequests';
import { describe, expect, test } from 'vitest';
import { temporaryFolder } from '../support/files';
import { ROUTES } from '../support/routes';
import { runScript } from '../support/script';
import { serve } from '../support/servers';

describe.each(ROUTES)('the main job, $name', (route) => {
  test('one options object in, a buffered response out', async () => {
    const server = await route.serve((_, response) => {
      response.writeHead(200, { 'Content-Encoding': 'gzip' }).end(gzipSync('["green"]'));
    });
    const response = await get(`${server.url}/search`, { ...(await route.options()), params: { q: 'tea' } });
    expect(server.requests[0].url).toBe('/search?q=tea');
    expect(response.json()).toEqual(['green']);
    expect(response.httpVersion).toBe(route.protocol === 'h2' ? '2.0' : '1.1');
  });

  test('a session logs in, uploads a glob and saves a file', async () => {
    const folder = temporaryFolder({ 'a.png': 'A'.repeat(300_000), 'b.png': 'B' });
    const server = await route.serve((request, response) => {
      if (request.url === '/api/login') response.writeHead(303, { Location: 'home', 'Set-Cookie': 'id=7' });
      response.end(`${request.method} ${request.url} ${request.headers.cookie}`);
    });
    await using session = new Session({ ...(await route.options()), baseUrl: `${server.url}/api` });

    expect((await session.post('login', { data: { user: 'ada' } })).string()).toBe('GET /api/home id=7');
    await session.post('photos', { files: await fileUploadFromGlob(`${folder}/*.png`) });
    await (await session.get('report')).downloadToFile(join(folder, 'report'));

    const uploaded = server.requests[2].body.toString();
    expect(uploaded.match(/filename="[^"]*"/g)).toEqual(['filename="a.png"', 'filename="b.png"']);
    expect(uploaded.includes('A'.repeat(300_000))).toBe(true);
    expect(readFileSync(join(folder, 'report'), 'utf8')).toBe('GET /api/report id=7');
  });
});

test('a script prints nothing of ours, and exits with its connection still warm', async () => {
  const server = await serve(undefined, { keepAliveTimeout: 0 });
  const result = await runScript(`console.log((await grequests.get('${server.url}')).string())`);
  expect(result).toEqual({ stdout: 'ok\n', stderr: '', code: 0 });
});
