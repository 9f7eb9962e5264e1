import type { PreparedRequest } from '../request/prepared-request';
import type { Hop } from '../transport/adapter';
import { chooseProxy } from '../transport/proxy/choose-proxy';
import type { Call } from './call';

/** How to reach the server for this request of the call. */
export function hopOf({ target }: PreparedRequest, call: Call): Hop {
  const { settings, cancellation, credentialOrigin } = call;
  const { tls, agent, trustEnv } = settings;
  // A socket path and a server name say where the first origin is, and nothing of any other.
  const isFirstOrigin = target.origin === credentialOrigin;
  const socketPath = isFirstOrigin ? settings.socketPath : undefined;
  const direct = socketPath !== undefined || (target.secure ? agent?.https : agent?.http) !== undefined;
  return {
    signal: cancellation,
    timeouts: settings.timeouts,
    tls: isFirstOrigin || !tls?.servername ? tls : { ...tls, servername: undefined },
    insecureSkipVerify: settings.insecureSkipVerify,
    proxy: direct ? undefined : chooseProxy(target, settings.proxies, trustEnv),
    keepAlive: settings.keepAlive,
    localAddress: settings.localAddress,
    socketPath,
    lookup: settings.lookup,
    agent,
    trustEnv,
    http2: settings.http2,
    engine: settings.engine,
    publicOnly: settings.publicOnly,
    isFollowUp: call.hasSent,
    background: settings.background,
    readsSmall: settings.readsSmall,
  };
}
