import net from 'node:net';
import { listen } from './servers';

/** A TCP relay to a loopback port. After `silence()`, the connections that it has swallow everything; new ones work. */
export async function serveRelay({ port }, scheme, { slow = false } = {}) {
  const pairs = [];
  const server = net.createServer({ noDelay: true }, (client) => {
    const origin = net.connect({ port, host: '127.0.0.1', noDelay: true }).on('error', () => client.destroy());
    client.on('close', () => origin.end());
    client.pipe(origin).pipe(client);
    if (slow) client.on('data', () => client.pause() && setTimeout(() => client.resume(), 5));
    pairs.push([client, origin]);
  });
  const silence = () => pairs.flat().forEach((socket) => socket.unpipe().resume());
  return Object.assign(await listen(server, scheme), { silence });
}
