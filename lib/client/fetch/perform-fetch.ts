// One call of `fetch`. Here `Request` and `Response` are the global classes.
import { RedirectError } from '../../model/errors';
import type { Call } from '../../policy/call';
import type { AnyResponse } from '../../response/base-response';
import { buffer, bufferOrDrop, type StreamedResponse } from '../../response/streamed-response';
import type { Client } from '../client';
import { createCall, rejectCall, respond, run } from '../perform';
import { readArguments, type FetchArguments } from './arguments';
import { buildFetch } from './build-fetch';
import { checkIntegrity } from './integrity';
import { fetchLocal, isLocal } from './local-urls';
import { bodyOfRequest } from './request-body';
import { failure, toWebResponse } from './web-response';

const REDIRECTS = [301, 302, 303, 307, 308];

export async function performFetch(client: Client, input: unknown, init: unknown): Promise<Response> {
  const args = readArguments(input, init, client.options.baseUrl !== undefined);
  let signals: readonly AbortSignal[] = args.signal ? [args.signal] : [];
  try {
    if (isLocal(args.url)) return await fetchLocal(args);
    let call: Call;
    try {
      const body = args.bodyOwner ? await bodyOfRequest(args.bodyOwner) : args.body;
      call = createCall(client, buildFetch(client, args, body));
    } catch (error) {
      return await rejectCall(error, args.method, args.url, client);
    }
    signals = call.settings.signals;
    const isPlain = args.redirect !== 'error' && !args.integrity;
    const response = await run(client, call, isPlain ? respond : () => respondChecked(call, args));
    return toWebResponse(response, call.settings);
  } catch (error) {
    throw failure('fetch failed', error, signals);
  }
}

async function respondChecked(call: Call, { redirect, integrity }: FetchArguments): Promise<AnyResponse> {
  const response = (await respond(call)) as StreamedResponse;
  if (redirect === 'error' && REDIRECTS.includes(response.statusCode)) {
    const message = `the server answered ${response.statusCode}, and redirect is 'error'`;
    throw new RedirectError(message, [await bufferOrDrop(response)]);
  }
  if (!integrity) return response;
  // No byte may reach the caller before all of them are checked.
  const whole = await buffer(response);
  checkIntegrity(whole.bytes(), integrity);
  return whole;
}
