// The origins, the proxy and the ledger, with the commands by which the client's process drives them.
import { once } from 'node:events';
import http from 'node:http';
import http2 from 'node:http2';
import https from 'node:https';
import net from 'node:net';
import tls from 'node:tls';
import { generate } from 'selfsigned';
import { dice, PROTOCOLS } from '../plan.mjs';
import { answer } from './answer.mjs';
import { connectionOf, openConnections, track } from './connections.mjs';
import { Ledger } from './ledger.mjs';
import { createTunneller, relay } from './relays.mjs';

const STREAMS_PER_CONNECTION = 500;
// An empty SETTINGS, then a GOAWAY with NO_ERROR whose last stream is 0.
const GOAWAY_AT_ONCE = Buffer.from('000000040000000000' + '000008070000000000' + '0000000000000000', 'hex');

const seed = Number(process.argv[2]);
const throws = dice(seed, 'connections');
const { cert, private: key } = await generate([{ name: 'commonName', value: 'soak' }], {
  keyType: 'ec',
  algorithm: 'sha256',
  extensions: [{ name: 'subjectAltName', altNames: [{ type: 7, ip: '127.0.0.1' }] }],
});

const ledger = new Ledger();
const behaviours = {};
const origins = { steady: {}, closing: {}, rough: {} };
const listeners = new Map();
const http2Sessions = new Set();

const count = (name) => (behaviours[name] = (behaviours[name] ?? 0) + 1);
const context = { seed, ledger, count, urlOf: (group, protocol) => origins[group][protocol] };
const onRequest = (request, response) => answer(context, request, response, connectionOf(request));
const tunnel = createTunneller({ groupOf: (url) => listeners.get(url)?.group, throws, count });

const servers = {
  http: http1Server(http),
  https: http1Server(https),
  h2: http2Server(),
  // It answers plain requests in the origin's stead, which the client cannot tell from forwarding.
  proxy: http1Server(http).on('connect', tunnel),
  goaway: tls.createServer({ cert, key, ALPNProtocols: ['h2'] }, (socket) => {
    count('goawayBeforeAnyStream');
    socket.on('error', () => {}).once('data', () => socket.write(GOAWAY_AT_ONCE));
  }),
};

// With no timeouts of the server's own, a connection that the client forgets stays to be counted.
function http1Server(module) {
  const server = module.createServer({ cert, key, keepAliveTimeout: 0, requestTimeout: 0 }, onRequest);
  // It is handed its connections, and keeps the list that `closeIdleConnections` needs only from this event on.
  server.emit('listening');
  return server.on('checkContinue', onRequest);
}

function http2Server() {
  const server = http2.createSecureServer({ cert, key, maxSessionMemory: 1000 }, onRequest);
  return server.on('checkContinue', onRequest).on('session', (session) => {
    let streams = 0;
    http2Sessions.add(session);
    session.on('close', () => http2Sessions.delete(session));
    session.on('stream', () => {
      if (++streams !== STREAMS_PER_CONNECTION) return;
      count('goawayWhenWorn');
      session.close();
    });
  });
}

/** Opens a port, and gives its URL. `accept` takes each socket. */
async function listen(protocol, group, accept = (socket) => servers[protocol].emit('connection', socket)) {
  const secure = protocol === 'https' || protocol === 'h2';
  const listener = net.createServer({ noDelay: true, allowHalfOpen: !secure }, (socket) => {
    const connection = track(socket);
    if (group !== 'rough' || !throws.percent(3)) return accept(socket);
    count('resetOnAccept');
    connection.drop('reset');
  });
  await once(listener.listen({ port: 0, host: '127.0.0.1', backlog: 4096 }), 'listening');
  const url = `${secure ? 'https' : 'http'}://127.0.0.1:${listener.address().port}`;
  listeners.set(url, { listener, group });
  return url;
}

const portOf = (url) => Number(new URL(url).port);
const silencers = new Map();

const COMMANDS = {
  async start() {
    for (const [name, group] of Object.entries(origins))
      for (const protocol of PROTOCOLS) group[protocol] = await listen(protocol, name);
    return { origins, proxy: await listen('proxy', 'steady'), ca: cert };
  },

  /** An origin for one episode. Its `front` is a relay, or a server that turns the first connection away. */
  async openOrigin(protocol, front) {
    const relays = [];
    let accepted = 0;
    const fronts = {
      relay: (socket) => relays.push(relay(socket, portOf(origins.steady[protocol]))),
      goawayFirst: (socket) => servers[accepted++ === 0 ? 'goaway' : protocol].emit('connection', socket),
    };
    const url = await listen(protocol, 'episode', fronts[front]);
    silencers.set(url, relays);
    return url;
  },

  silence(url) {
    count('silentRelay');
    for (const silence of silencers.get(url)) silence();
  },

  closeOrigin(url) {
    listeners.get(url).listener.close();
    listeners.delete(url);
    silencers.delete(url);
  },

  settle(plan, outcome) {
    ledger.settle(plan, outcome);
    // The server cannot see the client close a connection that it does not read.
    if (plan.episode)
      for (const connection of openConnections()) if (connection.unreadFor === plan.id) connection.drop();
  },

  listSockets({ closeIdle, ofSessions }) {
    if (closeIdle) {
      for (const server of Object.values(servers)) server.closeIdleConnections?.();
      for (const session of http2Sessions) session.close();
    }
    // After its own GOAWAY, Node's server stops reading, and so misses the client's close.
    return openConnections()
      .filter(({ ofSession, lastStreamId }) => !ofSessions || (ofSession && lastStreamId === Infinity))
      .map(({ record, lastPlan }) => `connection ${record.serial}, last used by ${JSON.stringify(lastPlan)}`);
  },

  audit: () => ({ ...ledger.audit(), behaviours }),
};

process.on('message', async ({ command, args, question }) => {
  const reply = await COMMANDS[command](...args);
  if (question) process.send({ question, reply });
});
process.on('disconnect', () => process.exit());
