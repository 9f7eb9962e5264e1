// The origins and the proxy, in a process of their own so that the client's heap and descriptors are its alone.
import { once } from 'node:events';
import http from 'node:http';
import http2 from 'node:http2';
import https from 'node:https';
import net from 'node:net';
import { generate } from 'selfsigned';
import { createAnswerer } from './answer.mjs';
import { dice } from './plan.mjs';

const STREAMS_PER_CONNECTION = 500;

const [seed, calls] = process.argv.slice(2).map(Number);
const { percent, pick } = dice(seed, 'connections');
const { cert, private: key } = await generate([{ name: 'commonName', value: 'soak' }], {
  keyType: 'ec',
  algorithm: 'sha256',
  extensions: [{ name: 'subjectAltName', altNames: [{ type: 7, ip: '127.0.0.1' }] }],
});

const sockets = new Map();
const http1Servers = [];
const http2Sessions = new Set();
const faults = {};
const breaches = [];
const origins = { steady: {}, rough: {} };

const count = (name) => (faults[name] = (faults[name] ?? 0) + 1);
const endsOf = (socket) => `${socket.localPort} ${socket.remotePort}`;
const answer = createAnswerer({
  seed,
  calls,
  count,
  breach: (text) => breaches.push(text),
  urlOf: (protocol, rough) => origins[rough ? 'rough' : 'steady'][protocol],
  tcpOf: (request) => sockets.get(endsOf(request.socket)),
});

async function listen(server, rough) {
  server.on('connection', (socket) => {
    const ends = endsOf(socket);
    sockets.set(ends, socket);
    socket.on('error', () => {}).on('close', () => sockets.get(ends) === socket && sockets.delete(ends));
    if (!rough || !percent(3)) return;
    count('resetOnAccept');
    socket.resetAndDestroy();
  });
  await once(server.listen({ port: 0, host: '127.0.0.1', backlog: 4096 }), 'listening');
  return `127.0.0.1:${server.address().port}`;
}

// With no timeouts of the server's own, a connection that the client forgets stays to be counted.
function http1Server(module) {
  const server = module.createServer({ cert, key, keepAliveTimeout: 0, requestTimeout: 0 }, answer);
  http1Servers.push(server);
  return server;
}

function http2Server() {
  const server = http2.createSecureServer({ cert, key, maxSessionMemory: 1000 }, answer);
  return server.on('session', (session) => {
    let streams = 0;
    http2Sessions.add(session);
    session.on('close', () => http2Sessions.delete(session));
    session.on('stream', () => {
      if (++streams !== STREAMS_PER_CONNECTION) return;
      count('goaway');
      session.close();
    });
  });
}

function tunnel({ url }, client) {
  const leadsTo = (group) => Object.values(group).includes(`https://${url}`);
  if (leadsTo(origins.rough) && percent(6)) {
    const fault = pick(['refuseTunnel', 'stallTunnel', 'stallHandshake']);
    count(fault);
    if (fault === 'refuseTunnel') client.end('HTTP/1.1 502 Bad Gateway\r\nContent-Length: 0\r\n\r\n');
    if (fault === 'stallHandshake') client.write('HTTP/1.1 200 OK\r\n\r\n');
    return client.on('end', () => client.end()).resume();
  }
  if (!leadsTo(origins.rough) && !leadsTo(origins.steady)) {
    breaches.push(`the proxy was asked for ${url}`);
    return client.destroy();
  }
  const origin = net.connect({ port: Number(url.split(':')[1]), host: '127.0.0.1', noDelay: true });
  origin.on('connect', () => client.write('HTTP/1.1 200 OK\r\n\r\n')).on('error', () => client.destroy());
  client.on('close', () => origin.destroy());
  // Unread bytes would hide the client's own close.
  origin.on('close', () => client.resume());
  client.pipe(origin).pipe(client);
}

for (const [name, group] of Object.entries(origins)) {
  group.http = `http://${await listen(http1Server(http), name === 'rough')}`;
  group.https = `https://${await listen(http1Server(https), name === 'rough')}`;
  group.h2 = `https://${await listen(http2Server(), name === 'rough')}`;
}
// It answers plain requests in the origin's stead, which the client cannot tell from forwarding.
const proxy = `http://${await listen(http1Server(http).on('connect', tunnel), false)}`;

process.on('message', ({ closeIdle }) => {
  if (closeIdle) {
    for (const server of http1Servers) server.closeIdleConnections();
    for (const session of http2Sessions) session.close();
  }
  // Node 20's HTTP/2 server can miss a client's reset, so the kernel is asked which sockets still have a peer.
  const open = [...sockets.values()].filter((socket) => socket._handle?.getpeername({}) === 0);
  process.send({
    sockets: open.length,
    ofSessions: open.filter(({ ofSession }) => ofSession).length,
    faults,
    breaches,
  });
});
process.on('disconnect', () => process.exit());
process.send({ origins, proxy, ca: cert });
