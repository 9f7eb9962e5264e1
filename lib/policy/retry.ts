import { channels } from '../model/diagnostics';
import {
  nameRequestIn,
  codeOf,
  ConnectionError,
  ProxyError,
  TimeoutError,
  TlsError,
  type RequestError,
} from '../model/errors';
import { duration } from '../model/rules';
import { isReplayable } from '../request/body/body-source';
import { IDEMPOTENT_METHODS } from '../request/methods';
import type { RetryEvent, RetryOptions } from '../request/options/option-types';
import type { PreparedRequest } from '../request/prepared-request';
import type { AnyResponse } from '../response/base-response';
import { bufferOrDrop } from '../response/streamed-response';
import { sleep } from '../runtime/cancellation';
import { wallClock } from '../runtime/host';
import { isHangUp } from '../transport/network-errors';
import type { Call, Policy, Send } from './call';
import { runHooks } from './hooks';
import { runHooksGuardingOrigin } from './redirect';

const STATUS_CODES = [408, 429, 500, 502, 503, 504];

export const withRetry: Policy = (next) => {
  return (request, call) => {
    const { retry } = call.settings;
    if (!retry) return next(request, call);
    return sendWithRetries(request, call, next, typeof retry === 'number' ? { limit: retry } : retry);
  };
};

async function sendWithRetries(
  first: PreparedRequest,
  call: Call,
  next: Send,
  options: RetryOptions,
): Promise<AnyResponse> {
  const {
    limit = 2,
    methods = IDEMPOTENT_METHODS,
    statusCodes = STATUS_CODES,
    backoff = jittered,
    maxDelay = 60_000,
  } = options;
  let request = first;
  for (let attempt = 1; ; attempt++) {
    const mayRepeat = isReplayable(request.body) && methods.some((method) => method.toUpperCase() === request.method);
    if (attempt > limit || !mayRepeat) return next(request, call);

    let response: AnyResponse | undefined;
    let error: RequestError | undefined;
    try {
      response = await next(request, call);
    } catch (caught) {
      if (call.cancellation.aborted || !isTransient(caught, statusCodes)) throw caught;
      error = nameRequestIn(caught, call.request);
    }
    const asked = response && retryAfter(response);
    if (response && (!statusCodes.includes(response.statusCode) || (asked ?? 0) > maxDelay)) return response;

    const wait = asked ?? backoff(attempt);
    duration(wait, "retry.backoff's result");
    request = request.clone();
    const delay = Math.min(wait, maxDelay);
    const event: RetryEvent = { request, attempt, delay, error, response: response && (await bufferOrDrop(response)) };
    await runHooksGuardingOrigin(request, () => runHooks(call.settings.hooks.beforeRetry, call, event));
    if (channels.retry.hasSubscribers) channels.retry.publish(event);
    await sleep(delay, call.cancellation);
    request.reframe();
  }
}

function jittered(attempt: number): number {
  return Math.round(125 * 2 ** Math.min(attempt - 1, 30) * (1 + Math.random()));
}

/** A refused certificate or password would be refused again. */
function isTransient(error: unknown, statusCodes: readonly number[]): error is RequestError {
  if (error instanceof TlsError) return isHangUp(error.cause);
  if (error instanceof ProxyError) {
    return error.statusCode === undefined
      ? !/CERT|^UNABLE_TO_/.test(codeOf(error.cause))
      : statusCodes.includes(error.statusCode);
  }
  return error instanceof ConnectionError || (error instanceof TimeoutError && error.phase !== 'total');
}

/** In milliseconds (RFC 9110 §10.2.3). */
function retryAfter({ headers }: AnyResponse): number | undefined {
  const value = headers.getAll('Retry-After')[0]?.trim() ?? '';
  if (/^\d+(?:\.\d+)?$/.test(value)) return Number(value) * 1000;
  // Date.parse would make a date of "soon 5", and take one without a zone for local time.
  if (!/^[a-z]{3}.{6,24} \d\d:\d\d:\d\d.{0,9}$/i.test(value)) return undefined;
  const date = Date.parse(/(?:[a-z]|[+-]\d{4})$/i.test(value) ? value : `${value} GMT`);
  return Number.isNaN(date) ? undefined : Math.max(date - wallClock(), 0);
}
