import type { Client } from '../client';
import { performFetch } from './perform-fetch';

/** The signature of the global `fetch`. */
export type Fetch = typeof globalThis.fetch;

/** @internal */
export function fetchWith(client: Client, ...[input, init]: Parameters<Fetch>): ReturnType<Fetch> {
  return performFetch(client, input, init);
}
