// Assumes that node:http reads a request's `maxHeaderSize` only once it has a socket, and that it needs no `host` where
// it is given a list of headers and an agent that finds the socket itself. If not, a response head over 16 KiB fails.
// Tested by "a plain GET names its host, and takes a large head".
import type { ClientRequest } from 'node:http';

/** Node copies its options twice, and each key costs over 1% of a call. These two can be set afterwards. */
export function setLateOptions(request: ClientRequest, host: string, maxHeaderSize: number): ClientRequest {
  request.host = host;
  (request as { maxHeaderSize?: number }).maxHeaderSize = maxHeaderSize;
  return request;
}
