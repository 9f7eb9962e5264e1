// Makes the call that a plan describes, and judges how it ended.
import { createReadStream, promises as fs } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { answerOf, sha256, UPLOADS } from './plan.mjs';

const grequests = createRequire(import.meta.url)(process.env.GREQUESTS_BUILD ?? '../../dist/index.js');
const { fileUploadFromDisk, RequestError, Session } = grequests;

const SHORT_TIMEOUTS = { connect: 1_000, tlsHandshake: 1_000, read: 400 };
const EXPECTED_CODES = /^ERR_(?:ABORTED|TIMEOUT|CONNECTION|TLS|PROXY|INCOMPLETE_BODY|HTTP_STATUS|REDIRECT)$/;
const CALLS_PER_BRIEF_SESSION = 400;

const BODIES = {
  bytes: (bytes) => ({ body: bytes }),
  json: (bytes) => ({ json: String(bytes) }),
  file: async (_, path) => ({ body: await fileUploadFromDisk(path) }),
  multipart: async (_, path) => ({ data: { note: 'soak' }, files: await fileUploadFromDisk(path) }),
  stream: (_, path) => ({ body: createReadStream(path) }),
  generator: (bytes) => ({ body: inPieces(bytes) }),
};

const READERS = {
  buffered: (response) => response.bytes(),
  bytes: (response) => response.bytes(),
  chunks: (response) => buffer(response),
  body: (response) => buffer(response.body),
  downloadToFile: (response, path) => response.downloadToFile(path).then(() => takeFile(path)),
  download: (_, path) => takeFile(path),
  async firstChunk(response) {
    for await (const chunk of response) return chunk;
  },
};

async function* inPieces(bytes) {
  for (let at = 0; at < bytes.length; at += 10_000) yield await nextTurn(bytes.subarray(at, at + 10_000));
}

async function takeFile(path) {
  const bytes = await fs.readFile(path);
  await fs.rm(path);
  return bytes;
}

export class Caller {
  /** It outlives every call, so a listener left on it shows as a warning or in the heap. */
  signal = new AbortController().signal;
  #session = new Session();
  #briefSession = new Session();
  #briefCalls = 0;
  #server;
  #folder;
  #breach;

  constructor(server, folder, breach) {
    this.#server = server;
    this.#folder = folder;
    this.#breach = breach;
  }

  async open() {
    await fs.mkdir(join(this.#folder, 'saved'));
    for (const [index, bytes] of UPLOADS.entries()) await fs.writeFile(join(this.#folder, `${index}.txt`), bytes);
  }

  async close() {
    await Promise.all([this.#session.close(), this.#briefSession.close()]);
  }

  leftoverFiles() {
    return fs.readdir(join(this.#folder, 'saved'));
  }

  /** Gives "ok" or the error's code. */
  async call(plan) {
    const breach = (text) => this.#breach(`call ${plan.id}: ${text}\n    ${JSON.stringify(plan)}`);
    const controller = plan.abortAfter === undefined ? undefined : new AbortController();
    if (plan.abortAfter === 0) void nextTurn().then(() => controller.abort());
    const timer = plan.abortAfter ? setTimeout(() => controller.abort(), plan.abortAfter) : undefined;
    let answers = 0;
    let settled = false;
    const afterResponse = () => void ((answers++ || settled) && breach('it was answered after it had settled'));
    try {
      const received = await this.#receive(plan, {
        signal: controller?.signal ?? this.signal,
        hooks: { afterResponse },
      });
      const expected = answerOf(plan).subarray(0, plan.reader === 'firstChunk' ? received?.length : undefined);
      if (!received?.length || sha256(received) !== sha256(expected)) breach('it succeeded with the wrong checksum');
      return 'ok';
    } catch (error) {
      if (!(error instanceof RequestError)) breach(`it failed with a foreign error: ${error?.stack}`);
      else if (plan.spared) breach(`it failed for no reason: ${error.message}`);
      else if (!EXPECTED_CODES.test(error.code)) breach(`it failed with ${error.code}: ${error.message}`);
      else if (error.code === 'ERR_ABORTED' && !controller?.signal.aborted && plan.caller !== 'briefSession')
        breach('it was aborted by nobody');
      return error?.code;
    } finally {
      settled = true;
      clearTimeout(timer);
    }
  }

  async #receive(plan, more) {
    const { origins, proxy, ca } = this.#server;
    const url = `${origins[plan.rough ? 'rough' : 'steady'][plan.protocol]}/${plan.id}/0/home`;
    const path = join(this.#folder, 'saved', String(plan.id));
    const options = {
      ...more,
      ...(await BODIES[plan.upload]?.(UPLOADS[plan.uploadIndex], join(this.#folder, `${plan.uploadIndex}.txt`))),
      auth: ['ada', 'secret'],
      tls: { ca },
      http2: plan.http2,
      proxies: plan.proxied && { all: proxy },
      trustEnv: false,
      retry: { limit: plan.retries, backoff: (attempt) => attempt },
      timeouts: plan.spared ? undefined : { ...SHORT_TIMEOUTS, total: plan.deadline },
    };
    const client = this.#clientFor(plan);
    const response = await (plan.reader === 'download'
      ? client.download(url, path, options)
      : client.request(plan.method, url, { ...options, raiseForStatus: true, stream: plan.reader !== 'buffered' }));
    return READERS[plan.reader](response, path);
  }

  #clientFor({ caller }) {
    if (caller !== 'briefSession') return caller === 'session' ? this.#session : grequests;
    if (++this.#briefCalls % CALLS_PER_BRIEF_SESSION === 0) {
      // With calls in flight.
      void this.#briefSession.close();
      this.#briefSession = new Session();
    }
    return this.#briefSession;
  }
}
