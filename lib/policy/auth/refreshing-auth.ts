import { callback } from '../../model/rules';
import { basicCredentials } from '../../request/basic-auth';
import { isReplayable } from '../../request/body/body-source';
import type { AuthScheme } from '../../request/options/option-types';
import type { PreparedRequest } from '../../request/prepared-request';
import { bufferOrDrop } from '../../response/streamed-response';
import type { Signal } from '../../runtime/cancellation';
import { builtIn } from './auth';
import { addAuthorizer } from './bearer-auth';
import { TokenKeeper, type Token } from './token-keeper';

/** A token, with its end if that is known. */
export type TokenResult = string | { token: string; expiresAt?: Date | undefined };

/** Fetches a token. `signal` aborts once no call is waiting for it. */
export type GetToken = (context: { signal: AbortSignal }) => TokenResult | Promise<TokenResult>;

/**
 * Bearer auth that keeps its token, and asks for another shortly before it expires or after a 401. Calls share one
 * request for a token, so reuse the result, as a session does.
 * @example new Session({ baseUrl, auth: refreshingAuth(({ signal }) => logIn(signal)) })
 */
export function refreshingAuth(getToken: GetToken): AuthScheme {
  callback(getToken, "refreshingAuth's getToken");
  const keeper = new TokenKeeper(getToken);

  const authorize = async (request: PreparedRequest, signal: Signal | undefined): Promise<Token> => {
    const token = await keeper.get(signal);
    request.headers.set('Authorization', `Bearer ${token.value}`);
    return token;
  };

  const scheme = builtIn(async (request, send, signal) => {
    // It would wait for the very token that it is to fetch.
    if (keeper.isInsideGetToken) return send(withUrlLogin(request));
    const token = await authorize(request, signal);
    const response = await send(request);
    if (response.statusCode !== 401) return response;
    keeper.drop(token);
    if (!isReplayable(request.body) || !isReplayable(response.request.body)) return response;
    // `getToken` may need this connection.
    await bufferOrDrop(response);
    await authorize(request, signal);
    return send(request);
  });
  addAuthorizer(scheme, {
    authorize: async (request, signal) => keeper.isInsideGetToken || authorize(request, signal),
    renews: true,
  });
  return scheme;
}

/** A scheme outranks the user and password in a URL, so with the scheme skipped they count again. */
function withUrlLogin(request: PreparedRequest): PreparedRequest {
  const { headers, target } = request;
  if (target.userInfo && !headers.has('Authorization')) headers.set('Authorization', basicCredentials(target.userInfo));
  return request;
}
