// Makes plain GETs with the given core.js, and prints the other files that were loaded, relative to it.
const { once } = require('node:events');
const { createServer } = require('node:http');
const { dirname, relative } = require('node:path');

const entry = require.resolve(process.argv[2]);
const { get } = require(entry);

async function main() {
  const server = createServer((request, response) => {
    response.setHeader('Content-Type', 'application/json');
    if (request.url === '/chunked') response.flushHeaders();
    response.end('{}');
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const url = `http://127.0.0.1:${server.address().port}`;
  (await get(url)).json();
  (await get(`${url}/chunked`)).string();
  await once(server.close(), 'close');
  // A failure to connect is reported without loading anything, since its cause may be that no file can be opened.
  await get(url).catch(() => {});

  const others = Object.keys(require.cache).filter((file) => file !== entry && file !== __filename);
  console.log(JSON.stringify(others.map((file) => relative(dirname(entry), file))));
}

main();
