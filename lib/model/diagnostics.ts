import { channel } from 'node:diagnostics_channel';
import { debuglog } from 'node:util';

export const channels = {
  request: channel('grequests:request'),
  response: channel('grequests:response'),
  sendError: channel('grequests:sendError'),
  redirect: channel('grequests:redirect'),
  retry: channel('grequests:retry'),
  cache: channel('grequests:cache'),
  error: channel('grequests:error'),
};

/** Prints under `NODE_DEBUG=grequests`. */
export const debug = debuglog('grequests');
