// What stands between the client and an origin.
import net from 'node:net';

/** Joins `client` to a port of this machine. Gives a function after which bytes vanish both ways, with no close. */
export function relay(client, port, onConnect = () => {}) {
  const origin = net.connect({ port, host: '127.0.0.1', noDelay: true }, onConnect);
  // What the origin sent before a reset is still passed on.
  origin.on('error', () => client.end());
  client.on('close', () => origin.end().resume());
  // Unread bytes would hide the client's own close.
  origin.on('close', () => client.unpipe().resume());
  client.pipe(origin).pipe(client);
  return function silence() {
    client.unpipe().resume();
    origin.unpipe().resume();
    client.on('end', () => client.end());
  };
}

/** Handles CONNECT. `groupOf(url)` names the group of one of our origins, and no other is dialled. */
export function createTunneller({ groupOf, throws, count }) {
  return function tunnel({ url }, client) {
    const group = groupOf(`https://${url}`);
    if (!group) return client.destroy();
    if (group !== 'rough' || !throws.percent(6))
      return relay(client, Number(url.split(':')[1]), () => client.write('HTTP/1.1 200 OK\r\n\r\n'));
    const fault = throws.pick(['refuseTunnel', 'stallTunnel', 'stallHandshake']);
    count(fault);
    if (fault === 'refuseTunnel') client.end('HTTP/1.1 502 Bad Gateway\r\nContent-Length: 0\r\n\r\n');
    if (fault === 'stallHandshake') client.write('HTTP/1.1 200 OK\r\n\r\n');
    client.on('end', () => client.end()).resume();
  };
}
