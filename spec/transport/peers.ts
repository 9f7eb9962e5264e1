// Servers that misbehave, and checks that several of the transport's tests share.
import net from 'node:net';
import { get, Session } from 'grequests';
import { expect, onTestFinished, vi } from 'vitest';
import { listen } from '../support/servers';

/** Accepts and reads, and never says a word. `heard` resolves at the first byte. */
export async function serveSilence() {
  const server = net.createServer();
  const heard = new Promise((resolve) => server.on('connection', (socket) => socket.on('data', resolve)));
  return Object.assign(await listen(server), { heard });
}

export function untilClosed(server) {
  return vi.waitFor(() => expect(server.sockets.size).toBe(0), { timeout: 10_000, interval: 5 });
}

export function until(check) {
  return vi.waitFor(check, { timeout: 10_000, interval: 5 });
}

export function openSession(options = {}) {
  const session = new Session(options);
  onTestFinished(() => session.close());
  return session;
}

/** The two ways to read a response. Each gives it with its `text`. */
export const READERS = [false, true].map((stream) => ({
  name: stream ? 'streamed' : 'buffered',
  async read(url, options = {}) {
    const response = await get(url, { ...options, stream });
    return Object.assign(response, { text: (await response.bytes()).toString('latin1') });
  },
}));
