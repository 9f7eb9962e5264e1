import { headerEntries } from '../header-map';
import { asTimeouts, cookieMap, mergeHooks, withoutUndefined } from './merge';
import type { AnyOptions } from './options';
import { flatten } from './params';

/** Folds two layers of a call's options into one, for those that come in two steps: a prepared request's, a pool item's. */
export function foldOptions(under: AnyOptions, over: AnyOptions): AnyOptions {
  const folded: AnyOptions = { ...under, ...withoutUndefined(over) };
  if (under.timeouts !== undefined && over.timeouts !== undefined) {
    folded.timeouts = { ...asTimeouts(under.timeouts), ...withoutUndefined(asTimeouts(over.timeouts)) };
  }
  if (under.tls && over.tls) folded.tls = { ...under.tls, ...withoutUndefined(over.tls) };
  if (under.hooks && over.hooks) folded.hooks = mergeHooks(under.hooks, over.hooks);
  if (under.signal && over.signal) folded.signal = AbortSignal.any([under.signal, over.signal]);
  if (under.cookies && over.cookies) {
    folded.cookies = Object.fromEntries([...cookieMap(under.cookies), ...cookieMap(over.cookies)]);
  }
  if (under.sensitiveHeaders && over.sensitiveHeaders) {
    folded.sensitiveHeaders = [...under.sensitiveHeaders, ...over.sensitiveHeaders];
  }
  if (under.headers && over.headers) {
    folded.headers = overlay(headerEntries(under.headers), headerEntries(over.headers), (name) => name.toLowerCase());
  }
  if (under.params && over.params)
    folded.params = overlay(flatten(under.params, 'params'), flatten(over.params, 'params'));
  return folded;
}

function overlay<T extends readonly [string, unknown]>(
  under: T[],
  over: T[],
  keyOf = (key: string): string => key,
): T[] {
  const replaced = new Set(over.filter(([, value]) => value !== undefined).map(([key]) => keyOf(key)));
  return [...under.filter(([key]) => !replaced.has(keyOf(key))), ...over];
}
