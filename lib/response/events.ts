import { ResponseTooLargeError } from '../errors';
import { lazy } from '../lazy';
import { LIMITS } from '../limits';

/** One server-sent event. */
export interface ServerSentEvent {
  /** `message` unless the server named it. */
  event: string;
  data: string;
  /** The last id the stream has set, for `Last-Event-ID`. */
  id: string | undefined;
  /** The last reconnection delay the stream has asked for, in milliseconds. */
  retry: number | undefined;
}

/** An event that the stream's end cuts off is dropped, as the HTML standard says. @internal */
export async function* readEvents(lines: AsyncIterable<string>): AsyncGenerator<ServerSentEvent> {
  const ready: ServerSentEvent[] = [];
  let id: string | undefined;
  let retry: number | undefined;
  const parser = lazy.eventSource().createParser({
    maxBufferSize: LIMITS.lineLength,
    onEvent: ({ event = 'message', data }) => ready.push({ event, data, id, retry }),
    onRetry: (ms) => (retry = ms),
    onError: ({ type }) => {
      if (type === 'max-buffer-size-exceeded') {
        throw new ResponseTooLargeError(`an event is over ${LIMITS.lineLength} characters. Read the chunks instead`);
      }
    },
  });
  for await (const line of lines) {
    // The parser forgets an id after one event, and drops it from a block with no data; the standard keeps both.
    if (/^id(?::|$)/.test(line) && !line.includes('\0')) id = line.replace(/^id:? ?/, '');
    parser.feed(`${line}\n`);
    if (ready.length > 0) yield ready.pop()!;
  }
}
