import { createWriteStream, openAsBlob } from 'node:fs';
import { pipeline } from 'node:stream/promises';

export function createClient() {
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
      // While it may follow a redirect, fetch keeps a copy of the body.
      return (await fetch(url, { method: 'POST', body, redirect: 'error', window: null })).json();
    },
  };
}
