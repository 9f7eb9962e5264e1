import { createRequire } from 'node:module';

export const grequests = createRequire(import.meta.url)('../../../dist/index.js');
const { download, fileUploadFromDisk, get, post, Session } = grequests;

export function createClient({ ca }) {
  const options = ca && { tls: { ca } };
  return {
    get: async (url) => (await get(url, options)).json(),
    post: async (url, json) => (await post(url, { json })).json(),
    session() {
      const session = new Session();
      return async (url) => (await session.get(url)).json();
    },
    download: (url, path) => download(url, path),
    upload: async (url, path) => (await post(url, { files: await fileUploadFromDisk(path) })).json(),
  };
}
