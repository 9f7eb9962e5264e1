import http from 'node:http';
import https from 'node:https';
import net from 'node:net';
import { serverIdentity } from './certificates';
import { listen } from './servers';

/**
 * A proxy that reaches only loopback, whatever host it is asked for, and relays answers byte for byte.
 * `requests` lists what it was asked. With `credentials` ("user:password") it answers 407 to any others.
 */
export async function serveProxy({ secure = false, credentials = '' } = {}) {
  const requests = [];
  const server = secure ? https.createServer(serverIdentity) : http.createServer();
  const admits = (request, client) => {
    requests.push(request);
    if (
      !credentials ||
      request.headers['proxy-authorization'] === `Basic ${Buffer.from(credentials).toString('base64')}`
    )
      return true;
    client.end('HTTP/1.1 407 Proxy Authentication Required\r\nConnection: close\r\nContent-Length: 0\r\n\r\n');
    return false;
  };
  const relay = (port, client) => {
    const origin = net.connect(Number(port), '127.0.0.1');
    origin.on('error', () => client.destroy());
    client.on('error', () => {}).on('close', () => origin.destroy());
    origin.pipe(client);
    return origin;
  };

  server.on('connect', (request, client) => {
    if (!admits(request, client)) return;
    const origin = relay(request.url.split(':').at(-1), client);
    origin.on('connect', () => client.write('HTTP/1.1 200 Connection established\r\n\r\n'));
    client.pipe(origin);
  });
  server.on('request', async (request, response) => {
    if (!admits(request, request.socket)) return;
    const [, port = 80, path] = /^http:\/\/(?:\[.*?\]|[^/:]*)(?::(\d+))?(.*)$/.exec(request.url);
    const origin = relay(port, request.socket);
    const lines = request.rawHeaders.flatMap((name, at, all) =>
      at % 2 || /^proxy-/i.test(name) ? [] : `${name}: ${all[at + 1]}\r\n`,
    );
    origin.write(`${request.method} ${path} HTTP/1.1\r\n${lines.join('')}\r\n`, 'latin1');
    const chunked = 'transfer-encoding' in request.headers;
    request.on('data', (chunk) => {
      origin.write(
        chunked ? Buffer.concat([Buffer.from(`${chunk.length.toString(16)}\r\n`), chunk, Buffer.from('\r\n')]) : chunk,
      );
    });
    request.on('end', () => chunked && origin.write('0\r\n\r\n'));
    // The answer bypasses the response, which lets go of the socket so that the next request is served.
    response.detachSocket(request.socket);
    request.socket.origin?.unpipe().destroy();
    request.socket.origin = origin;
    request.socket.setMaxListeners(0);
  });
  return Object.assign(await listen(server, secure ? 'https' : 'http'), { requests });
}
