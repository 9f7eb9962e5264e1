// Turns what sockets, TLS and the HTTP parser throw into errors that say what to do.
import {
  codeOf,
  ConnectionError,
  InvalidRequestError,
  messageOf,
  RequestError,
  ResponseTooLargeError,
  TlsError,
} from '../model/errors';
import { LIMITS } from '../model/limits';

const ADVICE: [code: RegExp, advice: string][] = [
  [/^ECONNREFUSED$/, 'Check the host and port, and that the server is running'],
  [/^(?:ENOTFOUND|EAI_AGAIN)$/, 'Check the host name and your DNS'],
  [/^(?:ECONNRESET|EPIPE)$/, 'The server hung up; set retry to try again'],
  [/^EADDRNOTAVAIL$/, 'Check that localAddress belongs to this machine'],
  [/^ENOENT$/, 'Check socketPath, and that the server is running'],
  [/^EMFILE$/, 'Too many connections are open; bound them with a Pool'],
  [/SELF_SIGNED|^UNABLE_TO_/, 'To trust its issuer, give that certificate as tls.ca'],
  [/ALTNAME/, 'Use a name that the certificate has, or set tls.servername'],
  [/WRONG_VERSION_NUMBER|PACKET_LENGTH_TOO_LONG/, 'The server may not speak TLS on this port; try http://'],
  [
    /UNSUPPORTED_PROTOCOL|PROTOCOL_VERSION|NO_PROTOCOLS|LEGACY_SIGALG/,
    "Check tls.minVersion and tls.maxVersion; below TLSv1.2, also set tls.ciphers to 'DEFAULT@SECLEVEL=0'",
  ],
  [/CERTIFICATE_REQUIRED/, 'The server wants a client certificate: set tls.cert and tls.key'],
];
const TLS_CODE = /^ERR_(?:SSL|TLS)_|^EPROTO$|CERT|^UNABLE_TO_/;

export function explain(cause: unknown): string {
  if (cause instanceof RequestError) return cause.message;
  const code = codeOf(cause);
  const { reason, library } = Object(cause) as { reason?: string; library?: string };
  // OpenSSL's own message is a line of addresses and source paths.
  const text = (library && reason) || messageOf(cause).replace(/\.$/, '');
  const advice = ADVICE.find(([codes]) => codes.test(code))?.[1];
  return `${text}${code && !text.includes(code) ? ` (${code})` : ''}${advice ? `. ${advice}` : ''}`;
}

export function networkError(cause: unknown, inHandshake = false): RequestError {
  if (cause instanceof RequestError) return cause;
  const code = codeOf(cause);
  if (code === 'HPE_HEADER_OVERFLOW') return headersTooLarge();
  if (code.startsWith('HPE_')) return notHttp(explain(cause), { cause });
  if (code === 'ERR_INVALID_PROTOCOL')
    return new InvalidRequestError('agent.http takes an http.Agent, and agent.https an https.Agent', { cause });
  if (code === 'ERR_HTTP_TRAILER_INVALID')
    return new InvalidRequestError('a Trailer header needs a body of unknown length. Leave it out', { cause });
  if (inHandshake || TLS_CODE.test(code)) return new TlsError(`TLS failed: ${explain(cause)}`, { cause });
  return new ConnectionError(`the connection failed: ${explain(cause)}`, { cause });
}

export function notHttp(why: string, options?: { cause: unknown }): RequestError {
  return new ConnectionError(`the answer is not valid HTTP: ${why}`, options);
}

export function headersTooLarge(): RequestError {
  return new ResponseTooLargeError(`the response's headers are over ${LIMITS.headerBytes} bytes`);
}

/** Whether the peer closed or reset the connection. */
export function isHangUp(cause: unknown): boolean {
  return /^(?:ECONNRESET|EPIPE|ECONNABORTED)$/.test(codeOf(cause));
}
