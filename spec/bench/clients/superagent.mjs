import { createWriteStream } from 'node:fs';
import { finished } from 'node:stream/promises';
import superagent from 'superagent';
import { keepAliveAgent } from './keep-alive.mjs';

export function createClient({ ca }) {
  // Without an agent, superagent opens a connection for each request.
  const agent = keepAliveAgent(ca);
  return {
    get: async (url) => (await superagent.get(url).agent(agent)).body,
    post: async (url, json) => (await superagent.post(url).agent(agent).send(json)).body,
    session() {
      const session = superagent.agent();
      return async (url) => (await session.get(url).agent(agent)).body;
    },
    download: (url, path) => finished(superagent.get(url).agent(agent).pipe(createWriteStream(path))),
    upload: async (url, path) => (await superagent.post(url).agent(agent).attach('file', path)).body,
  };
}
