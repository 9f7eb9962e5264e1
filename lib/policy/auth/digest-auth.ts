import { parseParameters, splitField } from '../../formats/header-fields';
import { InvalidRequestError } from '../../model/errors';
import { text } from '../../model/rules';
import { BodySource, isReplayable } from '../../request/body/body-source';
import type { AuthScheme } from '../../request/options/option-types';
import type { PreparedRequest } from '../../request/prepared-request';
import type { AnyResponse } from '../../response/base-response';
import { bufferOrDrop } from '../../response/streamed-response';
import { BoundedCache } from '../../runtime/bounded-cache';
import { Cancellation, type Signal } from '../../runtime/cancellation';
import { lazy } from '../../runtime/lazy';
import { builtIn } from './auth';
import { answerDigest, createDigestHash, parseDigestChallenge, type DigestChallenge } from './digest-challenge';

const MAX_STALE_NONCES = 3;
// Concurrent calls use up each other's nonces, so a call has more tries while others get through.
const MAX_STALE_NONCES_WHILE_OTHERS_SUCCEED = 30;

/**
 * Answers Digest challenges (RFC 7616). Reuse the result, as a session does, and later calls need no challenge.
 * @example new Session({ auth: digestAuth('ada', password) })
 */
export function digestAuth(user: string, password: string): AuthScheme {
  text(user, 'the Digest user');
  text(password, 'the Digest password');
  const accepted = new BoundedCache<string, DigestChallenge | undefined>(256);
  // By nonce, since concurrent calls may each be challenged with the same one.
  const uses = new BoundedCache<string, { count: number; cnonce: string }>(1024);
  const identity = JSON.stringify(['Digest', user, password]);
  let successes = 0;

  const sign = async (request: PreparedRequest, challenge: DigestChallenge, signal: Signal): Promise<void> => {
    const bodyHash = challenge.qop === 'auth-int' ? await hashBody(request, challenge, signal) : undefined;
    const key = `${request.target.origin} ${challenge.nonce}`;
    const use = uses.get(key) ?? uses.set(key, { count: 0, cnonce: '' });
    // A "-sess" key is made once, from the first cnonce (§3.4.2).
    if (use.count++ === 0 || !challenge.perSession) use.cnonce = newCnonce();
    const input = { user, password, method: request.method, uri: request.target.path, bodyHash, ...use };
    request.headers.set('Authorization', answerDigest(challenge, input));
  };

  return builtIn(async (request, send, signal = new Cancellation()) => {
    const { origin } = request.target;
    let challenge = accepted.get(origin);
    const successesBefore = successes;
    for (let challenges = 0; ; challenges++) {
      if (challenge) await sign(request, challenge, signal);
      request.setSigner({ identity, authorization: challenge && request.headers.get('Authorization') });
      const response = await send(request);
      if (response.statusCode !== 401) {
        if (!challenge) return response;
        accepted.set(origin, withNextNonce(challenge, response));
        successes++;
        return response;
      }
      accepted.set(origin, undefined);
      challenge = parseDigestChallenge(response.headers.getAll('WWW-Authenticate'));
      // After a fresh challenge, only "stale" says that the password was right.
      if (!challenge || (challenges > 0 && !challenge.stale)) return response;
      if (challenges > (successes > successesBefore ? MAX_STALE_NONCES_WHILE_OTHERS_SUCCEED : MAX_STALE_NONCES))
        return response;
      await bufferOrDrop(response);
    }
  });
}

function newCnonce(): string {
  return lazy.crypto().randomBytes(16).toString('hex');
}

async function hashBody({ body }: PreparedRequest, challenge: DigestChallenge, signal: Signal): Promise<string> {
  if (!isReplayable(body)) {
    throw new InvalidRequestError(
      'Digest auth-int reads the body twice, which a stream cannot be. Pass bytes or a file',
    );
  }
  const hash = createDigestHash(challenge);
  if (body) for await (const chunk of BodySource.of(body).open(signal)) hash.update(chunk);
  return hash.digest('hex');
}

function withNextNonce(challenge: DigestChallenge, { headers }: AnyResponse): DigestChallenge {
  const nonce = parseParameters(splitField(headers.get('Authentication-Info') ?? '', ',')).get('nextnonce');
  return nonce ? { ...challenge, nonce } : challenge;
}
