import type { AnyResponse, Head } from '../response/base-response';
import { IncomingBody } from '../response/body/incoming-body';
import { Response } from '../response/response';
import { StreamedResponse } from '../response/streamed-response';
import { now } from '../runtime/host';
import type { Call } from './call';

/** Fits a response that the caller's code gave to the call: with its URL if it has none, and streamed if it must be. */
export function substituteResponse(
  response: AnyResponse,
  { request, history }: Pick<Head, 'request' | 'history'>,
  call: Call,
): AnyResponse {
  if (!(response instanceof Response)) return response;
  const at = now();
  const times = { callStart: call.start, hopStart: at, headersAt: at, endAt: at };
  // Only `Response.from` leaves the clock at zero.
  const head = response.head.endAt === 0 ? { ...response.head, ...times, request, history } : response.head;
  if (!call.settings.stream) return head === response.head ? response : response.withHead(head);
  const settings = { ...call.settings, disableCompression: true };
  return new StreamedResponse(head, new IncomingBody(response.bytes(), head.headers, settings, call.cancellation));
}
