// Makes the call that a plan describes, and tells the ledger how it ended.
import { promises as fs } from 'node:fs';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { answerOf, sha256, UPLOADS } from '../plan.mjs';
import { bodyOf } from './bodies.mjs';
import { grequests, sessionWith } from './build.mjs';

const { RequestError, Session } = grequests;

const SHORT_TIMEOUTS = { connect: 1_000, tlsHandshake: 1_000, read: 400 };
const NO_TIMEOUTS = { connect: 0, tlsHandshake: 0, read: 0 };
const EXPECTED_CODES = /^ERR_(?:ABORTED|TIMEOUT|CONNECTION|TLS|PROXY|INCOMPLETE_BODY|HTTP_STATUS|REDIRECT)$/;
// Far more than a healthy call takes on a loaded machine.
const PATIENCE = 25_000;
const CALLS_PER_BRIEF_SESSION = 400;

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

async function takeFile(path) {
  const bytes = await fs.readFile(path);
  await fs.rm(path);
  return bytes;
}

export class Caller {
  /** It outlives every call, so a listener left on it shows as a warning or in the heap. */
  signal = new AbortController().signal;
  #sessions = { session: new Session(), narrowSession: sessionWith({ maxSockets: 2 }), briefSession: new Session() };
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
    await Promise.all(Object.values(this.#sessions).map((session) => session.close()));
  }

  leftoverFiles() {
    return fs.readdir(join(this.#folder, 'saved'));
  }

  /** Gives "ok" or the error's code. An episode brings its own session and origin. */
  async call(plan, session, origin = this.#server.origins[plan.origins][plan.protocol]) {
    const breach = (rule, text) => this.#breach(rule, `call ${plan.id}: ${text}\n      ${JSON.stringify(plan)}`);
    const { signal = this.signal, timer } = abortOf(plan);
    let answers = 0;
    let outcome;
    const afterResponse = () => void ((answers++ || outcome) && breach('settles once', 'it was answered again'));
    try {
      const received = await this.#receive(plan, session, origin, { signal, hooks: { afterResponse } });
      const expected = answerOf(plan).subarray(0, plan.reader === 'firstChunk' ? received?.length : undefined);
      if (!received?.length || sha256(received) !== sha256(expected)) breach('right answer', 'its checksum is wrong');
      outcome = { code: 'ok' };
    } catch (error) {
      if (!(error instanceof RequestError)) breach('typed error', `it failed with ${error?.stack}`);
      else if (!EXPECTED_CODES.test(error.code) && !(error.code === 'ERR_BODY_SOURCE' && plan.upload === 'failing'))
        breach('typed error', `it failed with ${error.code}: ${error.message}`);
      else if (error.code === 'ERR_ABORTED' && !signal.aborted && plan.caller !== 'briefSession')
        breach('typed error', 'it was aborted by nobody');
      outcome = { code: error?.code, message: error?.message };
    }
    clearTimeout(timer);
    this.#server.tell('settle', plan, outcome);
    return outcome.code;
  }

  async #receive(plan, session, origin, more) {
    const { proxy, ca } = this.#server;
    const url = `${origin}/0/home`;
    const path = join(this.#folder, 'saved', String(plan.id));
    const options = {
      ...more,
      ...(await bodyOf(plan, join(this.#folder, `${plan.uploadIndex}.txt`))),
      // Left out for the default, so that a release from before the option can be run too.
      ...(plan.engine !== 'node:http' && { engine: plan.engine }),
      headers: { 'X-Plan': JSON.stringify(plan), ...(plan.expectsContinue && { Expect: '100-continue' }) },
      auth: ['ada', 'secret'],
      tls: { ca },
      http2: plan.http2,
      proxies: plan.proxied && { all: proxy },
      trustEnv: false,
      retry: {
        limit: plan.retries,
        backoff: (attempt) => attempt,
        ...(plan.retriesPost && { methods: ['GET', 'PUT', 'DELETE', 'POST'] }),
      },
      timeouts: timeoutsOf(plan),
    };
    const client = session ?? this.#clientFor(plan);
    const response = await (plan.reader === 'download'
      ? client.download(url, path, options)
      : client.request(plan.method, url, { ...options, raiseForStatus: true, stream: plan.reader !== 'buffered' }));
    return READERS[plan.reader](response, path);
  }

  #clientFor({ caller }) {
    if (caller === 'briefSession' && ++this.#briefCalls % CALLS_PER_BRIEF_SESSION === 0) {
      // With calls in flight.
      void this.#sessions.briefSession.close();
      this.#sessions.briefSession = new Session();
    }
    return this.#sessions[caller] ?? grequests;
  }
}

function abortOf({ abortAfter, signalTimeout }) {
  if (signalTimeout) return { signal: AbortSignal.timeout(signalTimeout) };
  if (abortAfter === undefined) return {};
  const controller = new AbortController();
  if (abortAfter === 0) void nextTurn().then(() => controller.abort());
  return {
    signal: controller.signal,
    timer: abortAfter ? setTimeout(() => controller.abort(), abortAfter) : undefined,
  };
}

function timeoutsOf({ spared, episode, signalTimeout, deadline }) {
  if (signalTimeout) return NO_TIMEOUTS;
  return spared || episode ? { total: PATIENCE } : { ...SHORT_TIMEOUTS, total: deadline };
}
