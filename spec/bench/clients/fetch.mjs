import { createReadStream, createWriteStream, openAsBlob } from 'node:fs';
import { pipeline } from 'node:stream/promises';
import { loadGrequests } from './grequests.mjs';

export function createClient({ ours }) {
  const { fetch } = ours ? loadGrequests() : globalThis;
  // While it may follow a redirect, the built-in fetch keeps a copy of the body.
  const upload = { method: 'POST', ...(!ours && { redirect: 'error', window: null }) };
  return {
    get: async (url) => (await fetch(url)).json(),
    async post(url, json) {
      const headers = { 'content-type': 'application/json' };
      return (await fetch(url, { method: 'POST', headers, body: JSON.stringify(json) })).json();
    },
    download: async (url, path) => pipeline((await fetch(url)).body, createWriteStream(path)),
    async upload(url, path) {
      const body = new FormData();
      body.append('file', await openAsBlob(path), 'large.bin');
      return (await fetch(url, { ...upload, body })).json();
    },
    streamDown: async (url) => (await fetch(url)).body,
    async streamUp(url, path) {
      const body = ReadableStream.from(createReadStream(path));
      return (await fetch(url, { ...upload, body, duplex: 'half' })).json();
    },
  };
}
