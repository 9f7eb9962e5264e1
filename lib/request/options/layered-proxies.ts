import type { Proxies } from './option-types';

/**
 * An extended session's `proxies`: its own keys, with its parent's behind them. Merged by key they would mean
 * something else, since the parent's `https` would outrank the child's `all`.
 */
export class LayeredProxies {
  readonly #inherited: Proxies | false;

  private constructor(inherited: Proxies | false) {
    this.#inherited = inherited;
  }

  static of(own: Proxies, inherited: Proxies | false): Proxies {
    return Object.assign(new LayeredProxies(inherited), own);
  }

  /** Every layer, from the top down. */
  static flatten(...layers: (Proxies | false | undefined)[]): (Proxies | false)[] {
    return layers.flatMap((layer) =>
      layer instanceof LayeredProxies ? [layer as Proxies, ...LayeredProxies.flatten(layer.#inherited)] : (layer ?? []),
    );
  }
}
