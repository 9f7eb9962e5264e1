// The server's side of RFC 7616, strict about the syntax of section 3.4.
import { createHash } from 'node:crypto';

const QUOTED = ['username', 'realm', 'nonce', 'uri', 'response', 'cnonce', 'opaque'];
const HASHES = { MD5: 'md5', 'SHA-256': 'sha256', 'SHA-512-256': 'sha512-256' };

/** The fields of an Authorization header, or `undefined` if it is not well-formed Digest. */
export function fieldsOf(header = '') {
  const fields = {};
  const field = /([a-z]+\*?)=(?:"((?:[^"\\]|\\.)*)"|([\w%'.~-]+))(?:, *|$)/y;
  if (!header.startsWith('Digest ')) return undefined;
  for (field.lastIndex = 7; field.lastIndex < header.length;) {
    const [, name, quoted, bare] = field.exec(header) ?? [];
    if (!name || name in fields || QUOTED.includes(name) !== (quoted !== undefined)) return undefined;
    fields[name] = quoted?.replace(/\\(.)/g, '$1') ?? bare;
  }
  return fields;
}

/**
 * A handler that lets `user` through to `then`. Each challenge has a new nonce unless `nonce` fixes one,
 * or `shared` keeps it until it is used up. A count is taken once only, and a nonce is stale after `uses` requests.
 */
export function digestGuard(settings = {}) {
  const { user = 'ada', password = 'lovelace', realm = 'engine', opaque = 'held', algorithm, qop = 'auth' } = settings;
  const { uses = Infinity, more = '', then = (request, response) => response.end(`in:${request.body}`) } = settings;
  const nonces = new Map();
  const issue = () => {
    const [latest, state] = [...nonces].at(-1) ?? [];
    if (settings.shared && state?.counts.size < uses) return latest;
    const nonce = settings.nonce ?? `n/${nonces.size}+==`;
    if (!nonces.has(nonce)) nonces.set(nonce, { counts: new Set(), firstCnonce: undefined });
    return nonce;
  };
  const hash = (data) =>
    createHash(HASHES[algorithm?.replace('-sess', '') ?? 'MD5'])
      .update(data)
      .digest('hex');

  function nameIn(fields) {
    if (fields.userhash === 'true') return fields.username === hash(`${user}:${realm}`) && user;
    if (fields['username*']) return !fields.username && decodeURIComponent(fields['username*'].replace("UTF-8''", ''));
    return Buffer.from(fields.username ?? '', 'latin1').toString();
  }

  function judge({ headers, method, url, body }) {
    const fields = fieldsOf(headers.authorization);
    const state = nonces.get(fields?.nonce);
    if (!state || nameIn(fields) !== user || fields.uri !== url || fields.opaque !== opaque) return 'wrong';
    if (Buffer.from(fields.realm, 'latin1').toString() !== realm || fields.algorithm !== algorithm) return 'wrong';
    if (qop ? !qop.split(/, ?/).includes(fields.qop) || !/^[\da-f]{8}$/.test(fields.nc) : fields.qop || fields.nc)
      return 'wrong';

    let a1 = `${user}:${realm}:${password}`;
    if (algorithm?.endsWith('-sess')) a1 = `${hash(a1)}:${fields.nonce}:${(state.firstCnonce ??= fields.cnonce)}`;
    const a2 = fields.qop === 'auth-int' ? `${method}:${url}:${hash(body)}` : `${method}:${url}`;
    const middle = qop ? `${fields.nonce}:${fields.nc}:${fields.cnonce}:${fields.qop}` : fields.nonce;
    if (fields.response !== hash(`${hash(a1)}:${middle}:${hash(a2)}`)) return 'wrong';
    if (qop && state.counts.has(fields.nc)) return 'wrong';
    return state.counts.add(fields.nc).size > uses ? 'stale' : 'right';
  }

  const handler = (request, response) => {
    const verdict = judge(request);
    if (verdict === 'right') return then(request, response);
    const parts = [
      `Digest realm="${Buffer.from(realm.replace(/["\\]/g, '\\$&')).toString('latin1')}"`,
      `nonce="${issue()}", opaque="${opaque}"`,
      qop && `qop="${qop}"`,
      algorithm && `algorithm=${algorithm}`,
      verdict === 'stale' && 'stale=TRUE',
      more,
    ];
    response.writeHead(401, { 'WWW-Authenticate': parts.filter(Boolean).join(', ') }).end('who?');
  };
  return Object.assign(handler, { issue });
}
