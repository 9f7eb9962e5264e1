import { installed, useDaemon } from './daemon';

export function useHttpbin() {
  return useDaemon(['port'], ({ port }) => ({
    command: [
      installed('/usr/bin/gunicorn', '/usr/lib/python3/dist-packages/httpbin'),
      ...['--bind', `127.0.0.1:${port}`, '--threads', '64', '--keep-alive', '600', 'httpbin:app'],
    ],
    facts: { url: `http://127.0.0.1:${port}` },
  }));
}
