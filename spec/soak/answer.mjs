// How the server treats one request: it checks what arrived, and then answers well or badly.
import { constants } from 'node:http2';
import { brotliCompressSync, constants as zlib, deflateSync, gzipSync } from 'node:zlib';
import { answerOf, dice, planOf, UPLOADS } from './plan.mjs';

const CODINGS = {
  gzip: (bytes) => gzipSync(bytes, { level: 1 }),
  deflate: (bytes) => deflateSync(bytes, { level: 1 }),
  br: (bytes) => brotliCompressSync(bytes, { params: { [zlib.BROTLI_PARAM_QUALITY]: 1 } }),
};

// These strike before the request's body is read.
const EARLY_FAULTS = {
  reset: ({ reset }) => reset(),
  stall: ({ request }) => request.resume(),
  refuse: ({ request, reset }) => (request.stream ? request.stream.close(constants.NGHTTP2_REFUSED_STREAM) : reset()),
  tooLarge: ({ request, response }) => response.writeHead(413).end(() => request.resume()),
};

const LATE_FAULTS = {
  busy: ({ response }) => response.writeHead(503, { 'Retry-After': '0' }).end('busy'),
  resetHalfway: ({ begin, reset }) => begin(reset),
  truncate: ({ begin, request, reset }) => begin(request.stream ? reset : () => request.socket.end()),
  stallHalfway: ({ begin }) => begin(() => {}),
  // The framing is whole, so only the coding can tell.
  halfCompressed({ response, headers, part, begin, reset }) {
    if (!headers['Content-Encoding']) return begin(reset);
    response.writeHead(200, { ...headers, 'Content-Length': part.length }).end(part);
  },
};

/** `urlOf(protocol, rough)` names an origin, and `tcpOf(request)` finds the connection under a request. */
export function createAnswerer({ seed, calls, urlOf, tcpOf, count, breach }) {
  const arrivals = new Uint8Array(calls);
  const posted = new Set();

  return function answer(request, response) {
    const [, id, hop, place] = new URL(request.url, 'http://origin.test').pathname.split('/');
    const plan = planOf(seed, Number(id));
    const throws = dice(seed, id, arrivals[id]++);
    const tcp = tcpOf(request);
    if (tcp && plan.caller !== 'function') tcp.ofSession = true;

    const dropsConnection = !request.stream || (plan.rough && throws.percent(10));
    const reset = () => (dropsConnection ? tcp?.resetAndDestroy() : request.stream.destroy(new Error('reset')));
    const strike = (faults, more) => {
      const name = throws.pick(Object.keys(faults));
      count(name);
      faults[name]({ request, response, reset, ...more });
    };

    request.on('error', () => {});
    if ('authorization' in request.headers !== (place === 'home'))
      breach(`call ${id}: Authorization was ${place === 'home' ? 'lost' : 'sent to another origin'}`);
    if (!plan.spared && throws.percent(6)) return strike(EARLY_FAULTS);

    const chunks = [];
    request.on('data', (chunk) => chunks.push(chunk));
    request.on('end', () => {
      if (request.aborted || request.stream?.destroyed) return;
      if (request.method !== 'GET' && !isUploadOf(plan, Buffer.concat(chunks)))
        breach(`call ${id}: a damaged upload arrived as if whole`);
      if (request.method === 'POST' && posted.size === posted.add(`${id}/${hop}`).size)
        breach(`call ${id}: a POST was repeated`);

      if (hop < 3 && throws.percent(15)) return redirect();
      const { status, headers, body } = contentOf(plan, request, throws);
      const part = body.subarray(0, 1 + throws.below(body.length - 1));
      const begin = (then) => response.writeHead(status, headers).write(part, () => then());
      if (!plan.spared && body.length > 1 && throws.percent(10)) return strike(LATE_FAULTS, { headers, part, begin });

      if (plan.rough && !request.stream && throws.percent(3)) {
        count('closeWhenIdle');
        response.once('finish', () => setImmediate(() => tcp?.destroy()));
      }
      if (throws.percent(20)) begin(() => response.end(body.subarray(part.length)));
      else response.writeHead(status, headers).end(body);
    });

    function redirect() {
      count('redirect');
      const others = ['http', 'https', ...(plan.http2 ? ['h2'] : [])].filter((protocol) => protocol !== plan.protocol);
      const away = throws.percent(30) ? urlOf(throws.pick(others), plan.rough) : '';
      const Location = `${away}/${id}/${Number(hop) + 1}/${away ? 'away' : place}`;
      const status = throws.pick([301, 302, 303, 307, 308]);
      response.writeHead(status, { Location, 'Set-Cookie': `c${id % 8}=${id}; Path=/` }).end('moved');
    }
  };
}

function isUploadOf({ upload, uploadIndex }, body) {
  const sent = UPLOADS[uploadIndex];
  if (upload === 'multipart') return body.includes(`\r\n\r\n${sent}\r\n--`) && String(body.subarray(-4)) === '--\r\n';
  return body.equals(upload === 'json' ? Buffer.from(`"${sent}"`) : sent);
}

function contentOf(plan, request, { percent, pick }) {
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
