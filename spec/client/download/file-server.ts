import { createHash } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { temporaryFolder } from '../../support/files';
import { direct } from '../../support/routes';

/** Text in which no stretch repeats, so that a byte out of place shows. */
export function contentsOf(length, label = 'a') {
  return Array.from({ length }, (_, at) => `${label}${at} `)
    .join('')
    .slice(0, length);
}

export const WHOLE = contentsOf(1000);
export const AT_ONCE = { limit: 5, backoff: () => 0 };
export const sha256 = (contents) => createHash('sha256').update(contents).digest('hex');

/** A folder with these files, the `target` in it, and a way to read all that it holds. */
export function downloadFolder(files = {}) {
  const folder = temporaryFolder(files);
  const read = (name) => [name, readFileSync(join(folder, name), 'utf8')];
  return { folder, target: join(folder, 'file'), contents: () => Object.fromEntries(readdirSync(folder).map(read)) };
}

/** Answers as a sound server does. It hangs up after `cutAfter` bytes of the body, or goes silent after `stallAfter`. */
export function file({ body = WHOLE, headers = { ETag: '"1"' }, ifRange = true, ...faults } = {}) {
  return (request, response) => {
    const isSame = !ifRange || [headers.ETag, headers['Last-Modified']].includes(request.headers['if-range']);
    const first = isSame && request.headers.range ? Number(/\d+/.exec(request.headers.range)) : undefined;
    if (first >= body.length) return response.writeHead(416).end();
    const part = body.slice(first, (first ?? 0) + (faults.atMost ?? Infinity));
    const range = first !== undefined && {
      'Content-Range': `bytes ${first}-${first + part.length - 1}/${body.length}`,
    };
    const length = !faults.chunked && { 'Content-Length': part.length };
    reply(range ? 206 : 200, { ...headers, ...range, ...length }, part, faults)(request, response);
  };
}

export function reply(status, headers = {}, body = '', { cutAfter, stallAfter } = {}) {
  return (_, response) => {
    response.writeHead(status, headers);
    if (stallAfter) response.write(body.slice(0, stallAfter));
    else if (!cutAfter) response.end(body);
    else
      response.write(body.slice(0, cutAfter), () => (response.stream ? response.stream.close(2) : response.destroy()));
  };
}

/** Gives each request to the next handler, and the rest to the last. `ranges()` lists what each asked for. */
export async function serveInTurn(handlers, route = direct) {
  let turn = 0;
  const server = await route.serve((...exchange) => handlers[Math.min(turn++, handlers.length - 1)](...exchange));
  return Object.assign(server, { ranges: () => server.requests.map(({ headers }) => headers.range ?? 'all') });
}
