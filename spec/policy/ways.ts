// What the policy tests share: every route, buffered and streamed, and servers that follow a script.
import { Session } from 'grequests';
import { expect, onTestFinished, vi } from 'vitest';
import { ROUTES } from '../support/routes';

export const WAYS = ROUTES.flatMap((route) =>
  [false, true].map((stream) => ({
    name: `${route.name}, ${stream ? 'streamed' : 'buffered'}`,
    route,
    stream,
    serve: route.serve,
    options: async () => ({ ...(await route.options()), stream }),
  })),
);

/** A session that is closed when the test ends. */
export function openSession(options = {}) {
  const session = new Session(options);
  onTestFinished(() => session.close());
  return session;
}

/** A handler that gives these answers in turn, and then the last one again. Each is `[status, headers, body]` or a handler. */
export function inTurn(...answers) {
  let count = 0;
  return (request, response) => {
    const answer = answers[Math.min(count++, answers.length - 1)];
    if (typeof answer === 'function') return answer(request, response);
    const [status, headers = {}, body = ''] = answer;
    response.writeHead(status, headers).end(body);
  };
}

export const OK = [200, {}, 'done'];
export const redirectTo = (location, status = 302, headers = {}) => [status, { Location: location, ...headers }];

/** An answer whose body never ends. `dropped()` waits for the client to let go of it. */
export function endless(status = 200, headers = {}) {
  let closed = false;
  const answer = (_, response) => {
    response.on('close', () => (closed = true));
    response.writeHead(status, headers).write('more to come');
  };
  return Object.assign(answer, { dropped: () => vi.waitFor(() => expect(closed).toBe(true), { timeout: 10_000 }) });
}

/** One header of each request that the server got. */
export const seen = (server, name) => server.requests.map((request) => request.headers[name]);
export const linesOf = (server) => server.requests.map(({ method, url }) => `${method} ${url}`);
export const bodiesOf = (server) => server.requests.map(({ body }) => body.toString());

/** A raw answer with these header lines, one character per byte. */
export const rawAnswer = (status, lines) =>
  [`HTTP/1.1 ${status} X`, ...lines, 'Content-Length: 0', 'Connection: close', '', ''].join('\r\n');

/** Text as its UTF-8 bytes, the way Node shows a header. */
export const utf8 = (text) => Buffer.from(text).toString('latin1');
