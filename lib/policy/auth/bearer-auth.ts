import { isText, rule } from '../../model/rules';
import type { AuthScheme } from '../../request/options/option-types';
import type { PreparedRequest } from '../../request/prepared-request';
import { builtIn } from './auth';

type Authorize = (request: PreparedRequest) => Promise<void>;

const isToken = (value: unknown): boolean => isText(value) && value !== '';
const checkToken = rule('a non-empty string', isToken);
const checkSource = rule(
  'a non-empty string, or a function that gives one',
  (value) => isToken(value) || typeof value === 'function',
);
const authorizers = new WeakMap<AuthScheme, Authorize>();

/**
 * Sends `Authorization: Bearer …`. A function is asked before each send, so it can refresh the token.
 * @example { auth: bearerAuth(() => tokens.current()) }
 */
export function bearerAuth(token: string | (() => string | Promise<string>)): AuthScheme {
  checkSource(token, 'the bearer token');
  const authorize: Authorize = async (request) => {
    const value = typeof token === 'function' ? await token() : token;
    checkToken(value, 'the bearer token');
    request.headers.set('Authorization', `Bearer ${value}`);
  };
  const scheme = builtIn(async (request, send) => {
    await authorize(request);
    return send(request);
  });
  authorizers.set(scheme, authorize);
  return scheme;
}

/** How to put a bearer scheme's token in a request without sending it. @internal */
export function authorizerOf(auth: unknown): Authorize | undefined {
  return authorizers.get(auth as AuthScheme);
}
