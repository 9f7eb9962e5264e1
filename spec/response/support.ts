import { Readable } from 'node:stream';
import zlib from 'node:zlib';
import { get, Session } from 'grequests';
import { collect } from '../support/outcomes';
import { serveReply } from '../support/servers';

export const latin1 = (text) => Buffer.from(text, 'latin1');
export const utf16le = (text) => Buffer.from(text, 'utf16le');
export const utf16be = (text) => utf16le(text).swap16();

export const hasZstd = 'zstdCompressSync' in zlib;

/** A name, the `Content-Encoding` it goes under, and its compressor. */
export const CODINGS = [
  { name: 'gzip', label: 'gzip', compress: zlib.gzipSync },
  { name: 'deflate', label: 'deflate', compress: zlib.deflateSync },
  { name: 'raw deflate', label: 'deflate', compress: zlib.deflateRawSync },
  { name: 'br', label: 'br', compress: brotli },
  { name: 'gzip, br', label: 'gzip, br', compress: (bytes) => brotli(zlib.gzipSync(bytes)) },
  ...(hasZstd ? [{ name: 'zstd', label: 'zstd', compress: zlib.zstdCompressSync }] : []),
];

export function brotli(bytes) {
  return zlib.brotliCompressSync(bytes, { params: { [zlib.constants.BROTLI_PARAM_QUALITY]: 1 } });
}

/** The two ways to a body's bytes. */
export const MODES = [
  { mode: 'buffered', read: async (url, options = {}) => (await get(url, options)).bytes() },
  {
    mode: 'streamed',
    read: async (url, options = {}) => Buffer.concat(await collect(await get(url, { ...options, stream: true }))),
  },
];

/** The response of a real server that answers with this body and these headers. */
export async function served(body, headers = {}, options = {}) {
  return get((await serveReply({ headers, body })).url, options);
}

export const typed = (type) => (type === undefined ? {} : { 'Content-Type': type });

/** A response whose body comes in exactly these pieces, which no socket can promise. */
export function inPieces(pieces, headers = {}, options = {}) {
  const session = new Session();
  session.mount('http://app.test', { send: async () => ({ statusCode: 200, headers, body: Readable.from(pieces) }) });
  return session.get('http://app.test', options);
}

export function splitAt(bytes, cuts) {
  const offsets = [0, ...cuts.map((cut) => cut % (bytes.length + 1)).sort((a, b) => a - b), bytes.length];
  return offsets.slice(1).map((end, at) => bytes.subarray(offsets[at], end));
}

export const byteByByte = (bytes) => Array.from(bytes, (byte) => Buffer.of(byte));

/** Starts a server that sends `first` and keeps the response open, as `open`, for the test to go on with. */
export async function serveLive(route, first, headers = {}) {
  const live = { open: undefined, closed: false };
  const server = await route.serve((_, response) => {
    live.open = response.on('close', () => (live.closed = true));
    response.writeHead(200, headers).write(first);
  });
  return Object.assign(live, { url: server.url, server });
}
