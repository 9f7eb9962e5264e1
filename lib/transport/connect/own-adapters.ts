// The adapters that `publicOnly` can rely on: each dials only through `HttpAdapter`, with the settings given, or not at all.
import type { Adapter } from '../adapter';

const ownSends = new WeakSet<Adapter['send']>();

/** The mark is on the `send` method, so a subclass or an instance that replaces it is no longer ours. */
export function markOwnAdapter({ prototype }: { prototype: Adapter }): void {
  ownSends.add(prototype.send);
}

export function isOwnAdapter({ send }: Adapter): boolean {
  return ownSends.has(send);
}
