import { InvalidRequestError } from '../model/errors';
import { TOKEN } from '../model/header-map';

/** RFC 9110 §9.2.2. */
export const IDEMPOTENT_METHODS: readonly string[] = ['GET', 'HEAD', 'PUT', 'DELETE', 'OPTIONS', 'TRACE'];

/** In upper case, as Node sends it. */
export function checkMethod(method: unknown): string {
  if (method === 'GET' || method === 'POST') return method;
  if (typeof method !== 'string' || !TOKEN.test(method)) {
    throw new InvalidRequestError('the method must be one word, such as GET or PROPFIND, and come before the URL');
  }
  const upper = method.toUpperCase();
  if (upper === 'CONNECT') throw new InvalidRequestError('CONNECT opens a tunnel, not a request. Use proxies');
  return upper;
}
