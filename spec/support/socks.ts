import net from 'node:net';
import { listen } from './servers';

/**
 * A SOCKS5 proxy (RFC 1928) that reaches only loopback, whatever host it is asked for. `requests` lists those hosts.
 * With `credentials` ("user:password") it admits no others. A `reply` other than 0 refuses every request.
 */
export async function serveSocks({ credentials = '', reply = 0 } = {}) {
  const requests = [];
  const server = net.createServer(async (client) => {
    const take = (size) =>
      new Promise((resolve) => {
        const attempt = () => {
          const bytes = size === 0 ? Buffer.alloc(0) : client.read(size);
          if (bytes) resolve(bytes);
          else client.once('readable', attempt);
        };
        attempt();
      });
    const takeCounted = async () => take((await take(1))[0]);

    await take(1);
    const method = credentials ? 2 : 0;
    if (!(await takeCounted()).includes(method)) return client.end(Buffer.from([5, 0xff]));
    client.write(Buffer.from([5, method]));
    if (credentials) {
      await take(1);
      if (`${await takeCounted()}:${await takeCounted()}` !== credentials) return client.end(Buffer.from([1, 1]));
      client.write(Buffer.from([1, 0]));
    }

    const readHost = {
      1: async () => (await take(4)).join('.'),
      3: async () => String(await takeCounted()),
      4: async () => (await take(16)).toString('hex'),
    }[(await take(4))[3]];
    const request = { host: await readHost(), port: (await take(2)).readUInt16BE() };
    requests.push(request);
    const answer = Buffer.from([5, reply, 0, 1, 0, 0, 0, 0, 0, 0]);
    if (reply) return client.end(answer);
    const origin = net.connect(request.port, '127.0.0.1', () => {
      client.write(answer);
      client.pipe(origin).pipe(client);
    });
    origin.on('error', () => client.destroy());
    client.on('close', () => origin.destroy());
  });
  return Object.assign(await listen(server, 'socks5'), { requests });
}
