import type { Client } from '../client';

/** The signature of the global `fetch`. */
export type Fetch = typeof globalThis.fetch;

/** @internal */
export function fetchWith(client: Client, ...args: Parameters<Fetch>): ReturnType<Fetch> {
  throw new Error(`not built yet ${client} ${args}`);
}
