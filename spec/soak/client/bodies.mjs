// The request bodies: whole ones, slow ones and ones that fail.
import { createReadStream } from 'node:fs';
import { Readable } from 'node:stream';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { UPLOADS } from '../plan.mjs';
import { grequests } from './build.mjs';

const PIECE = 10_000;

const BODIES = {
  bytes: ({ bytes }) => ({ body: bytes }),
  json: ({ bytes }) => ({ json: String(bytes) }),
  file: async ({ path }) => ({ body: await grequests.fileUploadFromDisk(path) }),
  multipart: async ({ path }) => ({ data: { note: 'soak' }, files: await grequests.fileUploadFromDisk(path) }),
  opener: (source) => ({ body: { fileContents: () => Readable.from(inPieces(source)) } }),
  stream: ({ path }) => ({ body: createReadStream(path) }),
  generator: (source) => ({ body: inPieces(source) }),
  failing: (source) => ({ body: failingHalfway(source) }),
  endless: () => ({ body: endless() }),
};

/** Gives the options that carry the plan's upload, of which `path` is a copy. */
export function bodyOf({ upload, uploadIndex, pause }, path) {
  return BODIES[upload]?.({ bytes: UPLOADS[uploadIndex], path, pause });
}

async function* inPieces({ bytes, pause }) {
  const size = Math.min(PIECE, Math.ceil(bytes.length / 2));
  for (let at = 0; at < bytes.length; at += size) {
    yield await nextTurn(bytes.subarray(at, at + size));
    if (at === 0 && pause) await sleep(pause);
  }
}

async function* failingHalfway({ bytes, pause }) {
  yield* inPieces({ bytes: bytes.subarray(0, bytes.length >> 1), pause });
  throw new Error('the source failed');
}

async function* endless() {
  for (;;) yield await nextTurn(UPLOADS.at(-1));
}
