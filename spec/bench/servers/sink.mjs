import { once } from 'node:events';
import { createServer } from 'node:http';

/**
 * Takes uploads and answers with what arrived. nginx would either answer before it has read the body
 * or spool it to disk, and both would hide the client's own speed.
 */
export async function startSink() {
  const server = createServer({ requestTimeout: 0 }, (request, response) => {
    let bytes = 0;
    request.on('data', (chunk) => (bytes += chunk.length));
    request.on('end', () => {
      response.setHeader('Content-Type', 'application/json');
      response.end(JSON.stringify({ bytes, type: request.headers['content-type'] }));
    });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return `http://127.0.0.1:${server.address().port}/`;
}
