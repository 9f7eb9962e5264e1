import { InvalidRequestError } from '../model/errors';
import { isUrl, rule } from '../model/rules';
import { parseUrl, type Target } from '../model/url';
import { isObject } from '../runtime/type-checks';
import type { Adapter } from '../transport/adapter';
import { HttpAdapter } from '../transport/http-adapter';

interface Mount {
  /** Normalised, so that lengths compare. */
  prefix: string;
  covers(target: Target): boolean;
  adapter: Adapter;
}

const checkAdapter = rule(
  'an object with send(request, settings)',
  (value) => isObject(value) && typeof value.send === 'function',
);

/** Which adapter serves which URLs. */
export class Mounts {
  readonly #fallback = new HttpAdapter();
  /** Those that were replaced too: they may still hold connections. */
  readonly #adapters = new Set<Adapter>([this.#fallback]);
  /** The longest prefix first, and of equal ones the latest. */
  #mounts: Mount[] = [];

  add(prefix: string | URL, adapter: Adapter): void {
    checkAdapter(adapter, 'the adapter');
    this.#mounts = [{ ...parsePrefix(prefix), adapter }, ...this.#mounts].sort(
      (a, b) => b.prefix.length - a.prefix.length,
    );
    this.#adapters.add(adapter);
  }

  adapterFor(target: Target): Adapter {
    for (const mount of this.#mounts) if (mount.covers(target)) return mount.adapter;
    return this.#fallback;
  }

  closeIdleConnections(): void {
    for (const adapter of this.#adapters) if (adapter instanceof HttpAdapter) adapter.closeIdleConnections();
  }

  async close(): Promise<void> {
    await Promise.all([...this.#adapters].map(async (adapter) => adapter.close?.()));
  }
}

function parsePrefix(given: unknown): Omit<Mount, 'adapter'> {
  const [, scheme, authority, path] = /^(https?:\/\/)([^/?#]*)(.*)$/i.exec(isUrl(given) ? String(given) : '') ?? [];
  if (given === '' || (scheme && !authority && !path)) {
    const prefix = scheme?.toLowerCase() ?? '';
    return { prefix, covers: ({ origin }) => origin.startsWith(prefix) };
  }
  if (!authority) throw new InvalidRequestError('a prefix to mount must start with http:// or https://');
  const own = parseUrl(String(given));
  // With neither port nor path it names a host: any port of it, but no longer name.
  if (!path && !/:\d+$/.test(authority)) {
    return { prefix: own.origin, covers: ({ secure, hostname }) => secure === own.secure && hostname === own.hostname };
  }
  return {
    prefix: own.origin + own.path,
    covers: ({ origin, path }) => origin === own.origin && path.startsWith(own.path),
  };
}
