import { headerEntries, type HeadersInit } from '../../model/header-map';
import { asTimeouts, cookieMap, mergeHooks, withoutUndefined } from './merge';
import type { AnyOptions } from './options';
import { LayeredParams } from '../params';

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
  if (under.headers && over.headers) folded.headers = overlay(under.headers, over.headers);
  if (under.params !== undefined && over.params !== undefined) {
    folded.params = new LayeredParams(under.params, over.params);
  }
  return folded;
}

function overlay(under: HeadersInit, over: HeadersInit): HeadersInit {
  const upper = headerEntries(over).filter(([, value]) => value !== undefined);
  const replaced = new Set(upper.map(([name]) => name.toLowerCase()));
  return [...headerEntries(under).filter(([name]) => !replaced.has(name.toLowerCase())), ...upper];
}
