// What each call does. It follows from the seed and the call's number alone, and goes to the server in a header.
import { createCipheriv, createHash } from 'node:crypto';

export const sha256 = (bytes) => createHash('sha256').update(bytes).digest('hex');

/** The same keys give the same throws. */
export function dice(...keys) {
  let state = createHash('sha256').update(keys.join()).digest().readUInt32LE() || 1;
  const below = (limit) => {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
    return Math.floor(((state >>> 0) / 2 ** 32) * limit);
  };
  return { below, percent: (chance) => below(100) < chance, pick: (items) => items[below(items.length)] };
}

// As hex, it compresses by half.
const noise = createCipheriv('aes-128-ctr', Buffer.alloc(16), Buffer.alloc(16)).update(Buffer.alloc(200_000));
const text = Buffer.from(noise.toString('hex'));

export const UPLOADS = [1, 300, 2_000, 17_000, 70_000, 300_000].map((size) => text.subarray(-size));

/** It starts with the call's number, so an answer that reaches the wrong call shows. */
export const answerOf = ({ id, size }) => Buffer.concat([Buffer.from(`${id}:`), text.subarray(0, size)]);

const REPLAYABLE = ['bytes', 'json', 'file', 'multipart', 'opener'];
const ONE_SHOT = ['generator', 'stream', 'failing'];
const READERS = ['chunks', 'bytes', 'body', 'downloadToFile', 'firstChunk'];

export const ENGINES = ['node:http', 'socket'];
export const PROTOCOLS = ['http', 'https', 'h2'];

export const isReplayable = ({ upload }) => !upload || REPLAYABLE.includes(upload);

/**
 * A `spared` call meets no fault, abort or short timeout, so it must succeed, on the connections that the others use.
 * Its `origins` are one of three groups:
 * - `steady` ones harm only the call that a fault is meant for;
 * - `closing` ones also close connections between calls, as any healthy server may;
 * - `rough` ones also drop connections that are new or carry other calls.
 */
export function planOf(seed, id, engines) {
  const { below, percent, pick } = dice(seed, id);
  const spared = percent(30);
  const method = pick(['GET', 'GET', 'GET', 'GET', 'POST', 'POST', 'PUT', 'DELETE']);
  const protocol = pick(['http', ...PROTOCOLS]);
  const streamed = method === 'GET' && percent(10) ? 'download' : pick(READERS);
  const upload = /^P/.test(method) ? pick(spared ? REPLAYABLE : [...REPLAYABLE, ...ONE_SHOT]) : undefined;
  return {
    id,
    spared,
    method,
    origins: pick(spared ? ['steady', 'closing'] : ['steady', 'steady', 'closing', 'rough', 'rough']),
    protocol,
    http2: protocol === 'h2' || percent(30),
    proxied: percent(25),
    caller: pick(['function', 'session', 'narrowSession', spared ? 'session' : 'briefSession']),
    upload,
    uploadIndex: below(percent(20) ? UPLOADS.length : 3),
    pause: percent(30) ? below(percent(10) ? 1_500 : 30) : 0,
    expectsContinue: upload !== undefined && percent(10),
    size: below(percent(5) ? 300_000 : 3_000),
    reader: percent(50) ? 'buffered' : streamed,
    retries: !spared && percent(40) ? 2 : 0,
    retriesPost: percent(30),
    abortAfter: !spared && percent(12) ? below(pick([2, 20, 100])) : undefined,
    deadline: !spared && percent(15) ? 1 + below(500) : undefined,
    // In place of every timeout.
    signalTimeout: !spared && percent(20) ? 100 + below(600) : undefined,
    engine: pick(engines),
  };
}
