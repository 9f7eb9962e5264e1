// The errors of reading a body. The advice differs with the way it is read.
import { constants } from 'node:buffer';
import { IncompleteBodyError, RequestError, ResponseTooLargeError } from '../../model/errors';

export const DECODE_ADVICE = {
  content: 'Set disableCompression to get the bytes as sent',
  transfer: 'The label is in Transfer-Encoding, so the fault is in the server or a proxy',
};

export function unavailable(why: string): RequestError {
  return new RequestError(`the body ${why}`, { code: 'ERR_BODY_UNAVAILABLE' });
}

export function tooLarge(limit: number, when: string, isStreamed: boolean): Error {
  const raise = limit < constants.MAX_LENGTH ? 'Raise maxResponseSize, or' : 'No buffer is larger, so';
  const instead = isStreamed ? 'downloadToFile() or read the stream in chunks' : 'download() or stream: true';
  return new ResponseTooLargeError(`the body is over ${limit} bytes${when}. ${raise} use ${instead}`);
}

export function cutShort(
  received: number,
  promised: number | undefined,
  cause: Error | null,
  canRetry: boolean,
): Error {
  if (cause instanceof RequestError) return cause;
  const amount = promised === undefined ? `${received} bytes` : `${received} of ${promised} bytes`;
  const advice = canRetry
    ? 'To try again, set retry; a POST or PATCH that is safe to repeat must also be in retry.methods'
    : 'Make the call again if it is safe to repeat: a streamed body is never retried';
  return new IncompleteBodyError(`the body was cut short after ${amount}. ${advice}`, cause ? { cause } : {});
}
