import { RequestError } from '../errors';
import type { Call } from '../policy/call';
import { stripCredentials } from '../policy/redirect';
import { build, scopedTo } from '../request/build';
import { addParams, queryOf, withQuery } from '../request/build-url';
import type { AnyOptions, RequestOptions } from '../request/options';
import { fillQuery } from '../request/params';
import { alwaysRaises, notStreamed, optionsCheck } from '../request/validate';
import type { Response } from '../response/response';
import { callback, count, isUrl, rule } from '../rules';
import { parseUrl, type Target } from '../url';
import type { Client } from './client';
import { createCall, refuse, respond, run } from './perform';

type NextUrl = string | URL | null | undefined | false;

export interface PaginateOptions extends Omit<RequestOptions, 'stream' | 'raiseForStatus'> {
  /**
   * Gives the next page's URL, which may be relative to this page's, or nothing after the last.
   * @default the `Link` header's `rel="next"`
   * @example { next: (page) => page.json<{ next?: string }>().next }
   */
  next?: ((response: Response) => NextUrl | Promise<NextUrl>) | undefined;
  /** Ends the loop after this many pages. @default Infinity */
  maxPages?: number | undefined;
}

const checkOptions = optionsCheck({
  next: callback,
  maxPages: count,
  stream: notStreamed,
  raiseForStatus: alwaysRaises,
});
const checkNext = rule('a URL, or nothing after the last page', isUrl);

/** @internal */
export async function* pagesOf(
  client: Client,
  url: string | URL,
  options: PaginateOptions = {},
): AsyncGenerator<Response, void> {
  const seen = new Set<string>();
  // Even a one-off run keeps its cookies from page to page.
  const jarHolder = client.jarHolder ?? { jar: undefined, pending: [] };
  let previous: Response | undefined;
  let away = false;
  for (let page = 0; ; page++) {
    let call: Call;
    try {
      checkOptions(options);
      if (page >= (options.maxPages ?? Infinity)) return;
      const session = client.currentOptions();
      // Built afresh, for a token that the session has renewed meanwhile.
      const built = build('GET', url, session, { ...options, raiseForStatus: true });
      if (previous) {
        const link = await nextTarget(previous, options);
        if (!link) return;
        away ||= [link, previous.request.target].some(({ origin }) => origin !== built.request.target.origin);
        built.request = built.request.with(
          away ? link : withParams(link, scopedTo(link, session, options), options),
          built.request.body,
        );
        if (away) stripCredentials(built.request);
      }
      markSeen(built.request.target, seen);
      call = createCall(client, built, undefined, jarHolder);
      if (away) call.home = undefined;
    } catch (error) {
      return refuse(error, 'GET', previous?.url ?? url);
    }
    previous = (await run(client, call, respond)) as Response;
    seen.add(keyOf(previous.request.target));
    yield previous;
  }
}

async function nextTarget(page: Response, { next }: PaginateOptions): Promise<Target | undefined> {
  const link = next ? await next(page) : page.links.next?.url;
  if (link === undefined || link === null || link === false || link === '') return undefined;
  checkNext(link, "next's result");
  return { ...parseUrl(String(link), page.url), userInfo: undefined };
}

/** The link's own keys win: they hold the page. */
function withParams(link: Target, session: AnyOptions, options: AnyOptions): Target {
  const params = queryOf(addParams(withQuery(link, ''), 'GET', session, options));
  return withQuery(link, fillQuery(queryOf(link), params));
}

function markSeen(target: Target, seen: Set<string>): void {
  if (seen.has(keyOf(target))) {
    throw new RequestError('its next page is one that was already read: the pages form a loop', {
      code: 'ERR_PAGINATION',
    });
  }
  seen.add(keyOf(target));
}

function keyOf({ origin, path }: Target): string {
  return origin + path;
}
