// A failed request is recorded too, so that a replay takes the same retries.
import { codeOf, ConnectionError, messageOf, ProxyError, TimeoutError, TlsError } from '../../model/errors';
import type { AdapterSettings } from '../adapter';
import type { Failure } from './format';

const HOP_PHASES = ['connect', 'tlsHandshake', 'read'] as const;

export function failureOf(error: unknown): Failure {
  const { cause, phase, statusCode } = Object(error) as Failure;
  return { code: codeOf(error), message: messageOf(error), cause: codeOf(cause) || undefined, phase, statusCode };
}

/** Whether the network or the server caused it. A caller's abort, or a refusal by our own rules, is no answer. */
export function isNetworkFailure({ code, phase }: Failure): boolean {
  return /^ERR_(?:CONNECTION|TLS|PROXY|INCOMPLETE_BODY)$/.test(code) || (code === 'ERR_TIMEOUT' && phase !== 'total');
}

/** `where` names the entry. */
export function errorOf(failure: Failure, where: string, timeouts: AdapterSettings['timeouts']): Error {
  const { code, statusCode } = failure;
  if (code === 'ERR_TIMEOUT') {
    const phase = HOP_PHASES.find((each) => each === failure.phase) ?? 'read';
    return new TimeoutError(phase, timeouts[phase]);
  }
  const message = `${where} has no response: ${failure.message}`;
  const options = failure.cause ? { cause: Object.assign(new Error(failure.cause), { code: failure.cause }) } : {};
  if (code === 'ERR_PROXY') return new ProxyError(message, statusCode ? { ...options, statusCode } : options);
  return code === 'ERR_TLS' ? new TlsError(message, options) : new ConnectionError(message, options);
}
