import { installed, useDaemon } from './daemon';

export function useRedis() {
  return useDaemon(['port'], ({ port }) => ({
    command: [installed('/usr/bin/redis-server'), '--bind', '127.0.0.1', '--port', String(port), '--save', ''],
    facts: { url: `redis://127.0.0.1:${port}` },
  }));
}
