// What a request should bring, and what it is answered with.
import { brotliCompressSync, constants as zlib, deflateSync, gzipSync } from 'node:zlib';
import { answerOf, UPLOADS } from '../plan.mjs';

const CODINGS = {
  gzip: (bytes) => gzipSync(bytes, { level: 1 }),
  deflate: (bytes) => deflateSync(bytes, { level: 1 }),
  br: (bytes) => brotliCompressSync(bytes, { params: { [zlib.BROTLI_PARAM_QUALITY]: 1 } }),
};

export function isUploadOf({ upload, uploadIndex }, body) {
  if (upload === 'failing' || upload === 'endless') return false;
  const sent = UPLOADS[uploadIndex];
  if (upload === 'multipart') return body.includes(`\r\n\r\n${sent}\r\n--`) && String(body.subarray(-4)) === '--\r\n';
  return body.equals(upload === 'json' ? Buffer.from(`"${sent}"`) : sent);
}

export function contentOf(plan, request, { percent, pick }) {
  const whole = answerOf(plan);
  const from = Number(/^bytes=(\d+)-$/.exec(request.headers.range)?.[1] ?? 0);
  const coding = /gzip/.test(request.headers['accept-encoding']) && percent(40) && pick(Object.keys(CODINGS));
  const body = coding ? CODINGS[coding](whole) : whole.subarray(from);
  const headers = {
    ETag: `"${plan.id}"`,
    ...(coding && { 'Content-Encoding': coding }),
    ...(from && { 'Content-Range': `bytes ${from}-${whole.length - 1}/${whole.length}` }),
    ...(percent(60) && { 'Content-Length': body.length }),
  };
  if (from >= whole.length) return { status: 416, headers: {}, body };
  return { status: from ? 206 : 200, headers, body };
}
