import { InvalidRequestError } from '../errors';
import type { AuthScheme } from '../request/option-types';
import { PreparedRequest } from '../request/prepared-request';
import { BaseResponse, type AnyResponse } from '../response/base-response';
import { buffer, discard } from '../response/streamed-response';
import { kindOf } from '../shapes';
import type { Call, Policy, Send } from './call';
import { adopt } from './stand-in';

const headersOnly = new WeakSet<AuthScheme>();

/** Marks a scheme that reads no body, so that a challenge's or a redirect's need not be buffered for it. */
export function readsHeadersOnly(scheme: AuthScheme): AuthScheme {
  headersOnly.add(scheme);
  return scheme;
}

/** Runs the `auth` function, on the first origin only. Basic credentials are already in the request. */
export const withAuth: Policy = (next) => {
  return (request, call) => {
    const { auth } = call.settings;
    if (typeof auth !== 'function' || request.target.origin !== call.home) return next(request, call);
    return runScheme(auth, request, call, next);
  };
};

async function runScheme(scheme: AuthScheme, request: PreparedRequest, call: Call, next: Send): Promise<AnyResponse> {
  const answers: AnyResponse[] = [];
  const send = async (changed: PreparedRequest): Promise<AnyResponse> => {
    if (!(changed instanceof PreparedRequest)) {
      throw new InvalidRequestError(`an auth scheme must call send with the request, not ${kindOf(changed)}`);
    }
    const response = await next(changed.clone().reframe(), call);
    answers.push(response);
    return call.settings.stream || headersOnly.has(scheme) ? response : buffer(response);
  };
  let result: unknown;
  try {
    result = await scheme(request.clone(), send);
  } finally {
    for (const answer of answers) if (answer !== result) discard(answer);
  }
  if (result instanceof BaseResponse) return adopt(result as AnyResponse, { request, history: [] }, call);
  throw new InvalidRequestError(`an auth scheme must return the response that send gave it, not ${kindOf(result)}`);
}
