// Asks the caller's `retry.when`, which may read a body that the caller has yet to get.
import { codeOf } from '../../model/errors';
import { rule } from '../../model/rules';
import type { RetryOptions, TryOutcome } from '../../request/options/option-types';
import type { AnyResponse } from '../../response/base-response';
import { unavailable } from '../../response/body/body-errors';
import type { Response } from '../../response/response';
import { buffer, StreamedResponse } from '../../response/streamed-response';
import { freePlaces, type Call } from '../call';
import { substituteResponse } from '../substitute-response';

type When = NonNullable<RetryOptions['when']>;

interface Decision {
  wanted: boolean | undefined;
  /** The response to go on with. */
  response: AnyResponse | undefined;
}

const WHOLE_BODY_READERS = ['bytes', 'string', 'text', 'json', 'xml'];

const checkAnswer = rule('true, false or undefined', (value) => typeof value === 'boolean' || value === undefined);

export async function askWhen(when: When, outcome: TryOutcome, call: Call): Promise<Decision> {
  const { response } = outcome;
  if (!(response instanceof StreamedResponse)) return { wanted: await answerOf(when, outcome), response };
  if (response.incoming.taken) return { wanted: await answerOf(when, outcome).catch(undecidedIfUnreadable), response };

  freePlaces(call);
  if (response.contentType?.type === 'text/event-stream') {
    const endless = readingFrom(response, () =>
      Promise.reject(unavailable('is a stream of events, and may never end')),
    );
    return { wanted: await answerOf(when, { ...outcome, response: endless }).catch(undecidedIfUnreadable), response };
  }
  let whole: Promise<Response> | undefined;
  const shown = readingFrom(response, () => (whole ??= Promise.resolve(buffer(response))));
  const wanted = await answerOf(when, { ...outcome, response: shown });
  if (!whole) return { wanted, response };
  // If the body failed, a retry has no need of it.
  const kept = await (wanted ? whole.catch(() => response) : whole);
  return { wanted, response: substituteResponse(kept, response.head, call) };
}

async function answerOf(when: When, outcome: TryOutcome): Promise<boolean | undefined> {
  const answer = (await when({ ...outcome })) ?? undefined;
  checkAnswer(answer, "retry.when's result");
  return answer;
}

/** A session's `when` that reads every body must not fail a download or a stream of events. */
function undecidedIfUnreadable(error: unknown): undefined {
  if (codeOf(error) !== 'ERR_BODY_UNAVAILABLE') throw error;
}

/** The same response, but with readers that take the body from `whole`, where it stays for the caller. */
function readingFrom({ head, incoming }: StreamedResponse, whole: () => Promise<Response>): AnyResponse {
  const readerOf =
    (name: string) =>
    async (...args: unknown[]): Promise<unknown> => {
      const buffered = await whole();
      return Reflect.apply(Reflect.get(buffered, name), buffered, args);
    };
  const readers = Object.fromEntries(WHOLE_BODY_READERS.map((name) => [name, readerOf(name)]));
  return Object.assign(new StreamedResponse(head, incoming), readers);
}
