import { headerEntries, type HeadersInit } from '../../model/header-map';
import { LayeredParams } from '../params';
import { asTimeouts, cookieMap, mergeHooks, withoutUndefined } from './merge';
import type { AnyOptions } from './options';

/** Folds two layers of a call's options into one, for those that come in two steps: a prepared request's, a pool item's. */
export function combineOptions(under: AnyOptions, over: AnyOptions): AnyOptions {
  const combined: AnyOptions = { ...under, ...withoutUndefined(over) };
  if (under.timeouts !== undefined && over.timeouts !== undefined) {
    combined.timeouts = { ...asTimeouts(under.timeouts), ...withoutUndefined(asTimeouts(over.timeouts)) };
  }
  if (under.tls && over.tls) combined.tls = { ...under.tls, ...withoutUndefined(over.tls) };
  if (under.hooks && over.hooks) combined.hooks = mergeHooks(under.hooks, over.hooks);
  if (under.signal && over.signal) combined.signal = AbortSignal.any([under.signal, over.signal]);
  if (under.cookies && over.cookies) {
    combined.cookies = Object.fromEntries([...cookieMap(under.cookies), ...cookieMap(over.cookies)]);
  }
  if (under.sensitiveHeaders && over.sensitiveHeaders) {
    combined.sensitiveHeaders = [...under.sensitiveHeaders, ...over.sensitiveHeaders];
  }
  if (under.headers && over.headers) combined.headers = overlay(under.headers, over.headers);
  if (under.params !== undefined && over.params !== undefined) {
    combined.params = new LayeredParams(under.params, over.params);
  }
  return combined;
}

function overlay(under: HeadersInit, over: HeadersInit): HeadersInit {
  const upper = headerEntries(over).filter(([, value]) => value !== undefined);
  const replaced = new Set(upper.map(([name]) => name.toLowerCase()));
  return [...headerEntries(under).filter(([name]) => !replaced.has(name.toLowerCase())), ...upper];
}
