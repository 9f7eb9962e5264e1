import { isText, rule } from '../../model/rules';
import type { AuthScheme } from '../../request/options/option-types';
import type { PreparedRequest } from '../../request/prepared-request';
import type { Signal } from '../../runtime/cancellation';
import { builtIn } from './auth';

/** How `prepareRequest` shows a bearer scheme's token. @internal */
export interface Authorizer {
  /** Puts the token in a request without sending it. */
  authorize(request: PreparedRequest, signal: Signal): Promise<unknown>;
  /** Whether `send` runs the scheme all the same, for a token that may have expired since. */
  renews: boolean;
}

const isToken = (value: unknown): boolean => isText(value) && value !== '';
const checkToken = rule('a non-empty string', isToken);
const checkSource = rule(
  'a non-empty string, or a function that gives one',
  (value) => isToken(value) || typeof value === 'function',
);
const authorizers = new WeakMap<AuthScheme, Authorizer>();

/**
 * Sends `Authorization: Bearer …`. A function is asked before each send. For a token that expires, see `refreshingAuth`.
 * @example { auth: bearerAuth(() => tokens.current()) }
 */
export function bearerAuth(token: string | (() => string | Promise<string>)): AuthScheme {
  checkSource(token, 'the bearer token');
  const authorize = async (request: PreparedRequest): Promise<void> => {
    const value = typeof token === 'function' ? await token() : token;
    checkToken(value, 'the bearer token');
    request.headers.set('Authorization', `Bearer ${value}`);
  };
  const scheme = builtIn(async (request, send) => {
    await authorize(request);
    return send(request);
  });
  addAuthorizer(scheme, { authorize, renews: false });
  return scheme;
}

/** @internal */
export function addAuthorizer(scheme: AuthScheme, authorizer: Authorizer): void {
  authorizers.set(scheme, authorizer);
}

/** @internal */
export function authorizerOf(auth: unknown): Authorizer | undefined {
  return authorizers.get(auth as AuthScheme);
}
