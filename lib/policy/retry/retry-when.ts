// Asks the caller's `retry.when`, which may read a body that the caller has yet to get.
import { rule } from '../../model/rules';
import type { RetryOptions, TryOutcome } from '../../request/options/option-types';
import type { AnyResponse } from '../../response/base-response';
import type { Response } from '../../response/response';
import { buffer, StreamedResponse } from '../../response/streamed-response';
import { freePlaces, type Call } from '../call';
import { substituteResponse } from '../substitute-response';

const WHOLE_BODY_READERS = ['bytes', 'string', 'text', 'json', 'xml'] as const;

const checkAnswer = rule('true, false or undefined', (value) => typeof value === 'boolean' || value === undefined);

/** Gives its answer, and the response to go on with. */
export async function askWhen(
  when: NonNullable<RetryOptions['when']>,
  outcome: TryOutcome,
  call: Call,
): Promise<{ wanted: boolean | undefined; response: AnyResponse | undefined }> {
  const { response } = outcome;
  let whole: Response | Promise<Response> | undefined;
  const shown =
    response instanceof StreamedResponse ? readingFrom(response, () => (whole ??= buffer(response))) : response;
  freePlaces(call);
  const wanted = (await when({ ...outcome, response: shown })) ?? undefined;
  checkAnswer(wanted, "retry.when's result");
  if (!whole) return { wanted, response };
  // If the body failed, `when` has seen that, and a retry has no need of it.
  const kept = wanted ? await Promise.resolve(whole).catch(() => response!) : await whole;
  return { wanted, response: substituteResponse(kept, response!.head, call) };
}

/** The same response, but its readers leave the body in `whole` for the next one. */
function readingFrom({ head, incoming }: StreamedResponse, whole: () => Response | Promise<Response>): AnyResponse {
  const readers = WHOLE_BODY_READERS.map((name) => [
    name,
    async (...args: unknown[]): Promise<unknown> => {
      const buffered = await whole();
      return Reflect.apply(Reflect.get(buffered, name), buffered, args);
    },
  ]);
  return Object.assign(new StreamedResponse(head, incoming), Object.fromEntries(readers));
}
