import assert from 'node:assert/strict';
import { createRequire } from 'node:module';
import { join } from 'node:path';

const require = createRequire(import.meta.url);

/** This checkout's build, or that of the package in `folder`. */
export const loadGrequests = (folder = '../../..') => require(join(folder, 'dist/index.js'));

export function createClient({ ca, http2, engine, cache, released, baseline }) {
  const { download, fileUploadFromDisk, get, post, Session } = loadGrequests(released ? baseline : undefined);
  const given = Object.entries({ tls: ca && { ca }, http2, engine, cache }).filter(([, value]) => value);
  const options = given.length > 0 ? Object.fromEntries(given) : undefined;
  return {
    async checkEngine(origin) {
      const { rawResponse } = await get(`${origin}/json`, { engine });
      assert.equal(rawResponse, undefined, 'The call went through node:http');
    },
    get: async (url) => (await get(url, options)).json(),
    post: async (url, json) => (await post(url, engine ? { json, engine } : { json })).json(),
    session() {
      const session = new Session(options);
      return async (url) => (await session.get(url)).json();
    },
    download: (url, path) => download(url, path, options),
    upload: async (url, path) => (await post(url, { ...options, files: await fileUploadFromDisk(path) })).json(),
  };
}
