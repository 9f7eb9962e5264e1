/*
 * RequestError
 * ├─ InvalidRequestError
 * ├─ ConnectionError
 * │  ├─ TlsError
 * │  ├─ ProxyError
 * │  └─ IncompleteBodyError
 * ├─ TimeoutError
 * ├─ AbortError
 * ├─ RedirectError
 * │  └─ RedirectLimitError
 * ├─ HttpStatusError
 * ├─ DecodeError
 * ├─ ValidationError
 * ├─ ResponseTooLargeError
 * └─ FileError
 */
import type { StandardSchemaV1 } from '@standard-schema/spec';
import { redactUrl } from './redact';
import type { AnyResponse } from './response/base-response';
import type { Response } from './response/response';

/** The stable `code` of a {@link RequestError}. */
export type ErrorCode =
  | 'ERR_REQUEST'
  | 'ERR_BODY_SOURCE'
  | 'ERR_BODY_UNAVAILABLE'
  | 'ERR_COOKIE_STORE'
  | 'ERR_PAGINATION'
  | 'ERR_INVALID_REQUEST'
  | 'ERR_CONNECTION'
  | 'ERR_TLS'
  | 'ERR_PROXY'
  | 'ERR_INCOMPLETE_BODY'
  | 'ERR_TIMEOUT'
  | 'ERR_ABORTED'
  | 'ERR_REDIRECT'
  | 'ERR_REDIRECT_LIMIT'
  | 'ERR_HTTP_STATUS'
  | 'ERR_DECODE'
  | 'ERR_VALIDATION'
  | 'ERR_RESPONSE_TOO_LARGE'
  | 'ERR_FILE';

/** The key of `timeouts` that ran out. */
export type TimeoutPhase = 'connect' | 'tlsHandshake' | 'read' | 'total';

/** The base of every error this library raises. The system's own error, if any, is `cause`. */
export class RequestError extends Error {
  override name = 'RequestError';
  readonly code: ErrorCode;
  /** The method of the request that failed. */
  method: string | undefined;
  /** Its URL, without user info and query values. */
  url: string | undefined;

  constructor(message: string, options?: { cause?: unknown; code?: ErrorCode }) {
    super(message, options);
    this.code = options?.code ?? 'ERR_REQUEST';
  }

  toJSON(): Record<string, unknown> {
    return { ...Object.fromEntries(Object.entries(this)), message: this.message };
  }
}

/** A URL, option, header or body cannot be sent as given. */
export class InvalidRequestError extends RequestError {
  override name = 'InvalidRequestError';
  override readonly code: ErrorCode = 'ERR_INVALID_REQUEST';
}

/** The server could not be reached, hung up, or did not speak HTTP. */
export class ConnectionError extends RequestError {
  override name = 'ConnectionError';
  override readonly code: ErrorCode = 'ERR_CONNECTION';
}

/** The TLS handshake failed, or the certificate was refused. */
export class TlsError extends ConnectionError {
  override name = 'TlsError';
  override readonly code: ErrorCode = 'ERR_TLS';
}

/** The proxy could not be reached, or refused the tunnel. */
export class ProxyError extends ConnectionError {
  override name = 'ProxyError';
  override readonly code: ErrorCode = 'ERR_PROXY';
  /** The proxy's answer to `CONNECT`, if it gave one. */
  readonly statusCode: number | undefined;

  constructor(message: string, options?: { cause?: unknown; statusCode?: number }) {
    super(message, options);
    this.statusCode = options?.statusCode;
  }
}

/** The body ended before its framing or its compression said it would. */
export class IncompleteBodyError extends ConnectionError {
  override name = 'IncompleteBodyError';
  override readonly code: ErrorCode = 'ERR_INCOMPLETE_BODY';
}

/** One of the `timeouts` ran out. */
export class TimeoutError extends RequestError {
  override name = 'TimeoutError';
  override readonly code: ErrorCode = 'ERR_TIMEOUT';
  readonly phase: TimeoutPhase;

  constructor(phase: TimeoutPhase, ms: number) {
    const what = {
      connect: 'no connection was made within',
      tlsHandshake: 'the TLS handshake did not finish within',
      read: 'the server was silent for',
      total: 'the call did not finish within',
    }[phase];
    super(`timed out: ${what} ${ms} ms. Raise timeouts.${phase} to wait longer`);
    this.phase = phase;
  }
}

/** The call's `signal` was aborted (its reason is `cause`), or its session was closed. */
export class AbortError extends RequestError {
  override name = 'AbortError';
  override readonly code: ErrorCode = 'ERR_ABORTED';
}

/** A redirect cannot be followed. */
export class RedirectError extends RequestError {
  override name = 'RedirectError';
  override readonly code: ErrorCode = 'ERR_REDIRECT';
  /** Every response so far, ending with the one that was not followed. */
  readonly history: readonly Response[];

  constructor(message: string, history: readonly Response[]) {
    super(message);
    this.history = history;
  }
}

/** There were more redirects than `redirectLimit`. */
export class RedirectLimitError extends RedirectError {
  override name = 'RedirectLimitError';
  override readonly code: ErrorCode = 'ERR_REDIRECT_LIMIT';
}

/** The status was an error, and the caller asked for that to reject. */
export class HttpStatusError extends RequestError {
  override name = 'HttpStatusError';
  override readonly code: ErrorCode = 'ERR_HTTP_STATUS';
  readonly statusCode: number;
  /** Buffered, except from `raiseForStatus()` on a `StreamedResponse`, where it is that response. */
  readonly response: Response;

  constructor(response: AnyResponse) {
    super(`the server answered ${response.statusCode} ${response.statusText}`.trim());
    this.statusCode = response.statusCode;
    this.response = response as Response;
  }
}

/** The body is not the JSON, XML or compressed data it was taken for. */
export class DecodeError extends RequestError {
  override name = 'DecodeError';
  override readonly code: ErrorCode = 'ERR_DECODE';
}

/** The body does not match the caller's schema or checksum. */
export class ValidationError extends RequestError {
  override name = 'ValidationError';
  override readonly code: ErrorCode = 'ERR_VALIDATION';
  readonly issues: readonly StandardSchemaV1.Issue[];

  constructor(message: string, issues: readonly StandardSchemaV1.Issue[]) {
    super(message);
    this.issues = issues;
  }
}

/** The response passed `maxResponseSize` or one of the fixed limits. */
export class ResponseTooLargeError extends RequestError {
  override name = 'ResponseTooLargeError';
  override readonly code: ErrorCode = 'ERR_RESPONSE_TOO_LARGE';
}

/** A local file could not be read or written, or is not what it should be. */
export class FileError extends RequestError {
  override name = 'FileError';
  override readonly code: ErrorCode = 'ERR_FILE';
  readonly path: string;

  constructor(message: string, path: string, cause?: unknown) {
    super(cause === undefined ? message : `${message}: ${messageOf(cause)}`, cause === undefined ? {} : { cause });
    this.path = path;
  }
}

/**
 * Names the request in one of our errors; the caller's own errors pass untouched.
 * The stack is taken here, where V8 can see who awaits, so that success never pays for one.
 * @internal
 */
export function blame<T>(error: T, request: { method: string; url: string }): T {
  if (!(error instanceof RequestError)) return error;
  if (error.method === undefined) {
    error.method = request.method;
    error.url = redactUrl(request.url);
    error.message = `${error.method} ${error.url}: ${error.message}`;
  }
  Error.captureStackTrace(error, blame);
  return error;
}

/** @internal */
export function messageOf(error: unknown): string {
  const { message, errors } = Object(error) as { message?: unknown; errors?: unknown };
  // When every address of a host fails, Node gives an AggregateError with an empty message.
  if (!message && Array.isArray(errors)) return errors.map(messageOf).join('; ');
  return String(message ?? error).trim();
}

/** @internal */
export function codeOf(error: unknown): string {
  const { code } = Object(error) as { code?: unknown };
  return typeof code === 'string' ? code : '';
}
