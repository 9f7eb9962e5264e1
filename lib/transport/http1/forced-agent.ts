// global-agent and some editors wrap `http.request` to force their own agent on every call. That agent knows nothing of
// a call's TLS, proxy or address settings, so a call that has any goes past the wrapper.
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import http, { type Agent, type ClientRequest, type RequestOptions } from 'node:http';
import type { Socket } from 'node:net';
import { codeOf } from '../../model/errors';
import type { Route } from '../connect/route';
import { lostItsAgent } from '../node-internals/request-wrappers';

type Send = (options: RequestOptions) => ClientRequest;

const NEW_SOCKETS = 'net.client.socket';
// Our agent ignores it, and any other that connects directly fails on it before it dials.
const NO_DIALLING = { localAddress: 'none' };

const forcing = new WeakSet<Send>();

/** Whether a connection that another agent opens would differ from ours. */
export function hasOwnSettings({
  hostname,
  tls,
  proxy,
  keepAlive,
  localAddress,
  socketPath,
  lookup,
  guard,
}: Route): boolean {
  if (proxy || localAddress || socketPath || lookup || guard || (keepAlive !== false && keepAlive !== 30_000))
    return true;
  if (!tls) return false;
  return (
    Object.values(tls.context.contextOptions).some(Boolean) ||
    tls.insecure !== undefined ||
    Boolean(tls.checkServerIdentity) ||
    tls.name !== hostname
  );
}

/** Makes the request through the wrapper `send` if that leaves `agent` in charge, and otherwise without it. */
export function requestKeepingAgent(
  send: Send,
  options: RequestOptions & { agent: Agent },
  { secure, isOurAgent }: { secure: boolean; isOurAgent: boolean },
): ClientRequest {
  const kept = forcing.has(send) ? undefined : tryWrapper(send, isOurAgent ? { ...options, ...NO_DIALLING } : options);
  if (kept) return kept;
  forcing.add(send);
  return new http.ClientRequest({ ...options, protocol: secure ? 'https:' : 'http:' });
}

/** No byte of a request that another agent took is sent, and the sockets that it began to open are closed. */
function tryWrapper(send: Send, options: RequestOptions & { agent: Agent }): ClientRequest | undefined {
  const opened: Socket[] = [];
  const note = (message: unknown): void => void opened.push((message as { socket: Socket }).socket);
  subscribe(NEW_SOCKETS, note);
  try {
    const outgoing = send(options);
    if (!lostItsAgent(outgoing, options.agent)) return outgoing;
    outgoing.on('error', () => {}).destroy();
  } catch (error) {
    if (codeOf(error) !== 'ERR_INVALID_IP_ADDRESS') throw error;
  } finally {
    unsubscribe(NEW_SOCKETS, note);
  }
  for (const socket of opened) socket.destroy();
  return undefined;
}
