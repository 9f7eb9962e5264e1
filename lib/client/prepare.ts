// Building a request now, to look at or change, and sending it later.
import { InvalidRequestError } from '../errors';
import { parseCookieHeader } from '../formats/cookie-pairs';
import { authorizerOf } from '../policy/bearer-auth';
import type { Call } from '../policy/call';
import { addCookies } from '../policy/cookies';
import { BodySource } from '../request/body-source';
import { applyCredentials, build, scopedTo } from '../request/build';
import { applyHeaderOptions } from '../request/build-headers';
import { foldOptions } from '../request/fold';
import { mergeSettings } from '../request/merge';
import type { AnyOptions } from '../request/options';
import { PreparedRequest } from '../request/prepared-request';
import { checkCallOptions, checkSendOptions } from '../request/validate';
import type { AnyResponse } from '../response/base-response';
import { kindOf } from '../shapes';
import type { Client } from './client';
import { createCall, refuse, respond, run } from './perform';

/** What a prepared request keeps for `send`. @internal */
export interface Memory {
  client: Client;
  options: AnyOptions;
  /** The `name=value` pairs that were put in its `Cookie` header to show them. */
  shownCookies: ReadonlyMap<string, string>;
}

/** @internal */
export async function prepare(
  client: Client,
  method: string,
  url: string | URL,
  options: AnyOptions = {},
): Promise<PreparedRequest> {
  let call: Call;
  try {
    checkCallOptions(options);
    call = createCall(client, build(method, url, client.currentOptions(), options));
  } catch (error) {
    return refuse(error, method, url);
  }
  return run(client, call, async () => {
    const { body, headers } = call.request;
    if (body instanceof BodySource) await body.check().then(() => body.loadBlobs());
    await authorizerOf(call.settings.auth)?.(call.request);
    const request = await addCookies(call.request, call);
    const handSet = new Set(parseCookieHeader(headers.getAll('Cookie')).map(([, pair]) => pair));
    const shown = parseCookieHeader(request.headers.getAll('Cookie')).filter(([, pair]) => !handSet.has(pair));
    request.remember({
      client,
      options: { ...options },
      shownCookies: new Map(shown.map(([name, pair]) => [pair, name])),
    });
    return request;
  });
}

/** @internal */
export function sendPrepared(
  client: Client,
  prepared: PreparedRequest,
  options: AnyOptions = {},
): Promise<AnyResponse> {
  let call: Call;
  try {
    if (!(prepared instanceof PreparedRequest)) {
      throw new InvalidRequestError(`send takes what prepareRequest gives, not ${kindOf(prepared)}`);
    }
    checkSendOptions(options);
    call = callOf(client, prepared.clone(), options);
  } catch (error) {
    return refuse(error, prepared?.method, prepared?.url);
  }
  return run(client, call, respond);
}

function callOf(client: Client, request: PreparedRequest, given: AnyOptions): Call {
  const { memory, target, headers } = request;
  const remembered = memory?.options ?? {};
  const isOurs = memory?.client === client;
  let session = scopedTo(target, client.currentOptions(), remembered);
  // Prepared without this session, it gets the session's transport and hooks but none of its identity.
  if (!isOurs) session = { ...session, auth: undefined, cookies: undefined };
  const options = foldOptions(remembered, given);
  const settings = mergeSettings(session, options);

  // Basic and bearer credentials are in the headers already, as their user may have changed them.
  if (given.auth !== undefined) applyCredentials(headers, target, settings);
  else if (authorizerOf(settings.auth)) settings.auth = undefined;
  applyHeaderOptions(headers, given);
  request.sensitive = [...new Set([...request.sensitive, ...settings.sensitiveHeaders])];

  const call = createCall(client, { request: request.reframe(), settings });
  call.cookiePlan = planCookies(request, isOurs || options.cookieJar !== undefined);
  return call;
}

/** Takes the shown cookies back out, so that they are sent fresh, and notes which ones the user changed or removed. */
function planCookies({ headers, memory }: PreparedRequest, usesJar: boolean): Call['cookiePlan'] {
  const shown = memory?.shownCookies ?? new Map<string, string>();
  const present = new Set(parseCookieHeader(headers.getAll('Cookie')).map(([, pair]) => pair));
  const withheld = new Set([...shown].flatMap(([pair, name]) => (present.has(pair) ? [] : [name])));
  const handSet = [...present].filter((pair) => !shown.has(pair));
  if (handSet.length < present.size) headers.set('Cookie', handSet.join('; ') || null);
  return { withheld, usesJar };
}
