import type { RequestOptions } from '../request/options/options';
import type { ServerSentEvent } from '../response/events';
import type { Client } from './client';

export interface EventsOptions extends Omit<RequestOptions, 'stream' | 'raiseForStatus'> {
  method?: string | undefined;
  reconnect?: boolean | undefined;
}

/** @internal */
export function eventsOf(
  client: Client,
  url: string | URL,
  options?: EventsOptions,
): AsyncGenerator<ServerSentEvent, void> {
  throw new Error(`not built yet ${client} ${url} ${options}`);
}
