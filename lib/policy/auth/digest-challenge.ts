// Digest challenges and their answers (RFC 7616). Header text is one character per byte throughout.
import type { Hash } from 'node:crypto';
import { parseParameters, quote, splitField } from '../../formats/header-fields';
import { textToHeader } from '../../formats/header-text';
import { percentEncode } from '../../model/url';
import { lazy } from '../../runtime/lazy';

export interface DigestChallenge {
  realm: string;
  nonce: string;
  opaque: string | undefined;
  /** As the server spelt it. */
  algorithm: string | undefined;
  /** Node's name for the hash. */
  hash: string;
  /** Whether the algorithm is a `-sess` one. */
  perSession: boolean;
  qop: 'auth' | 'auth-int' | undefined;
  stale: boolean;
  userhash: boolean;
  utf8: boolean;
}

export interface DigestInput {
  user: string;
  password: string;
  method: string;
  uri: string;
  count: number;
  cnonce: string;
  /** In hex; needed for `auth-int`. */
  bodyHash: string | undefined;
}

const HASHES = new Map([
  ['md5', 'md5'],
  ['sha-256', 'sha256'],
  ['sha-512-256', 'sha512-256'],
  // Not in the RFC, but served by httpbin and answered by Python requests.
  ['sha-512', 'sha512'],
]);

/** The first Digest challenge that we can answer: servers list them by preference (§3.7). */
export function parseDigestChallenge(lines: readonly string[]): DigestChallenge | undefined {
  const offers: { scheme: string; parts: string[] }[] = [];
  for (const item of lines.flatMap((line) => splitField(line, ','))) {
    const [, scheme, first] = /^([^\s=]+)(?:\s+([^\s=].*))?$/s.exec(item) ?? [];
    const parts = offers.at(-1)?.parts;
    // Some servers leave the list in qop=auth,auth-int unquoted.
    if (/^auth(?:-int)?$/i.test(item)) parts?.push(`${parts.pop()} ${item}`);
    else if (scheme) offers.push({ scheme: scheme.toLowerCase(), parts: [first ?? ''] });
    else parts?.push(item);
  }
  for (const { scheme, parts } of offers) {
    const challenge = scheme === 'digest' ? challengeOf(parseParameters(parts)) : undefined;
    if (challenge) return challenge;
  }
  return undefined;
}

function challengeOf(parameters: Map<string, string>): DigestChallenge | undefined {
  const lower = (name: string): string | undefined => parameters.get(name)?.toLowerCase();
  const nonce = parameters.get('nonce');
  const hash = HASHES.get(lower('algorithm')?.replace(/-sess$/, '') ?? 'md5');
  const offered = lower('qop')?.match(/[\w-]+/g);
  const qop = (['auth', 'auth-int'] as const).find((each) => offered?.includes(each));
  if (nonce === undefined || !hash || (offered && !qop)) return undefined;
  return {
    realm: parameters.get('realm') ?? '',
    nonce,
    opaque: parameters.get('opaque'),
    algorithm: parameters.get('algorithm'),
    hash,
    perSession: lower('algorithm')?.endsWith('-sess') ?? false,
    qop,
    stale: lower('stale') === 'true',
    userhash: lower('userhash') === 'true',
    utf8: lower('charset') === 'utf-8',
  };
}

export function createDigestHash({ hash }: DigestChallenge): Hash {
  return lazy.crypto().createHash(hash);
}

/** The `Authorization` value (§3.4). */
export function answerDigest(challenge: DigestChallenge, input: DigestInput): string {
  const { realm, nonce, opaque, algorithm, perSession, qop, userhash, utf8 } = challenge;
  const { method, uri, cnonce, bodyHash } = input;
  const digest = (...parts: unknown[]): string =>
    createDigestHash(challenge).update(parts.join(':'), 'latin1').digest('hex');
  const bytesOf = (text: string): string => textToHeader(utf8 ? text.normalize('NFC') : text);
  const user = bytesOf(input.user);
  const nc = input.count.toString(16).padStart(8, '0');

  const secret = digest(user, realm, bytesOf(input.password));
  const a1 = perSession ? digest(secret, nonce, cnonce) : secret;
  const a2 = qop === 'auth-int' ? digest(method, uri, bodyHash) : digest(method, uri);
  const response = qop ? digest(a1, nonce, nc, cnonce, qop, a2) : digest(a1, nonce, a2);
  const fields = [
    userhash ? `username="${digest(user, realm)}", userhash=true` : userField(user, utf8),
    `realm=${quote(realm)}, nonce=${quote(nonce)}, uri=${quote(uri)}, response="${response}"`,
    algorithm !== undefined && `algorithm=${algorithm}`,
    opaque !== undefined && `opaque=${quote(opaque)}`,
    qop && `qop=${qop}, nc=${nc}`,
    (qop || perSession) && `cnonce="${cnonce}"`,
  ];
  return `Digest ${fields.filter(Boolean).join(', ')}`;
}

// A server that names no charset predates `username*`, and takes raw UTF-8 as curl sends it.
function userField(user: string, utf8: boolean): string {
  if ((utf8 ? /^[\x20-\x7e]*$/ : /^[\x20-\x7e\x80-\xff]*$/).test(user)) return `username=${quote(user)}`;
  return `username*=UTF-8''${user.replace(/[^\w.~-]+/g, (bytes) => percentEncode(Buffer.from(bytes, 'latin1')))}`;
}
