import type { RequestOptions } from '../request/options/options';
import type { ServerSentEvent } from '../response/events';
import type { Client } from './client';
import { subscribe } from './event-source';

export interface EventsOptions extends Omit<RequestOptions, 'stream' | 'raiseForStatus' | 'cache' | 'cacheMode'> {
  /** @default 'GET' */
  method?: string | undefined;
  /**
   * Whether to send the request again when the stream ends or breaks. `true` also waits for a server that is not up yet.
   * @default only a GET reconnects
   */
  reconnect?: boolean | undefined;
}

/** @internal */
export function eventsOf(
  client: Client,
  url: string | URL,
  options: EventsOptions = {},
): AsyncGenerator<ServerSentEvent, void> {
  return subscribe(client, url, options);
}
