import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { Session } from 'grequests';
import { onTestFinished, vi } from 'vitest';
import { serve } from '../../support/servers';

const START = Date.UTC(2030, 0, 15, 12);
export const FRESH = { 'Cache-Control': 'max-age=60' };
export const TAGGED = { ...FRESH, ETag: '"a"' };

export const control = (directives) => ({ 'Cache-Control': directives });
export const asking = (directives) => ({ headers: control(directives) });

/** The HTTP date that lies so many seconds after the start of the test. */
export const at = (seconds) => new Date(START + seconds * 1000).toUTCString();
export const wait = (seconds) => vi.setSystemTime(Date.now() + seconds * 1000);

/**
 * A server, and a session with a cache, under a clock that only `wait` moves. The nth request gets the nth answer, or
 * the last. An answer is `{ status, body, ...headers }`, or a function of the request and the response that gives one,
 * or answers by itself. The body defaults to the number of the request.
 */
export async function setUp(answers, sessionOptions = {}, serverOptions = {}) {
  vi.useFakeTimers({ toFake: ['Date'], now: START });
  onTestFinished(() => void vi.useRealTimers());
  const list = [answers].flat();
  const server = await serve(async (request, response) => {
    const number = server.requests.indexOf(request) + 1;
    const next = list[Math.min(number, list.length) - 1];
    const answer = typeof next === 'function' ? await next(request, response) : next;
    if (!answer) return;
    const { status = 200, body = String(number), ...given } = answer;
    const headers = Object.entries({ Date: new Date().toUTCString(), ...given }).filter(([, value]) => value !== null);
    response.sendDate = false;
    response.writeHead(status, Object.fromEntries(headers)).end(body);
  }, serverOptions);
  const store = new Map();
  const session = openSession({ cache: store, baseUrl: server.url, ...sessionOptions });
  return { ...server, store, session, get: (options = {}, path = '/') => session.get(path, options) };
}

export function openSession(options) {
  const session = new Session(options);
  onTestFinished(() => session.close());
  return session;
}

/** As `hit 1`: how the cache served it, and the body. */
export async function outcome(pending) {
  const response = await pending;
  return `${response.cacheStatus} ${await response.string()}`;
}

export const hangUp = (request) => void request.socket.destroy();

/** An answer that waits until `release` is called. `reached` says that the request has come. */
export function held(answer) {
  let release, reach;
  const released = new Promise((resolve) => (release = resolve));
  const reached = new Promise((resolve) => (reach = resolve));
  const hold = async (request, response) => {
    reach(request);
    await released;
    return typeof answer === 'function' ? answer(request, response) : answer;
  };
  return Object.assign(hold, { release, reached });
}

export function cacheEvents() {
  const events = [];
  const listener = (event) => events.push(event);
  subscribe('grequests:cache', listener);
  onTestFinished(() => void unsubscribe('grequests:cache', listener));
  return events;
}

/** Unlike `vi.waitFor`, it leaves the fake clock where it is. */
export async function until(condition) {
  while (!(await condition())) await new Promise((resolve) => setTimeout(resolve, 2));
}

/** The keys and values of a store, as text. */
export const contentsOf = (store) => [...store].map(([key, bytes]) => key + bytes.toString('latin1')).join('\n');
