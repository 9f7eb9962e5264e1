// What our files add to HAR 1.2, which reserves names that start with "_". Recordings are kept for years: a field
// here may be added, but never change its meaning.
import type * as Har from 'har-format';
import type { ContentType } from '../../formats/content-type';
import { isAscii } from 'node:buffer';
import { sniffEncoding } from '../../response/charset';

/** The version is that of these additions, so that a new release does not change every recording. */
export const CREATOR = { name: 'grequests', version: '1' };

/** A request that got no response. Its entry has status 0, as in a browser's export. */
export interface Failure {
  code: string;
  message: string;
  /** The `code` of the error's cause, which the retry rules go by. */
  cause?: string | undefined;
  phase?: string | undefined;
  statusCode?: number | undefined;
}

/** Beside a body's `text`. */
export interface BodyMarks {
  /** `postData` has no `encoding` of its own. */
  _encoding?: 'base64';
  /** The text is only the start: the body was cut short, or not read to its end. */
  _incomplete?: true;
  /** The compressed body in base64, for a call that took it as sent. */
  _asSent?: string;
}

/** `_error` is also Chrome's word for a failure, and `_failureText` is Playwright's. */
export type Entry = Har.Entry & { response: { _error?: string; _failureText?: string; _failure?: Failure } };

/** HAR's text is Unicode, and is replayed as UTF-8. This tells whether a reader would take it for something else. */
export function declaresOtherEncoding(bytes: Buffer, contentType: ContentType | undefined): boolean {
  const { encoding = 'utf-8' } = sniffEncoding(bytes, contentType);
  return encoding.startsWith('utf-16') || (!isAscii(bytes) && encoding !== 'utf-8');
}

/** Escapes what the URL standard leaves bare and RFC 3986 forbids, since HAR validators go by the latter. */
export function strictPath(path: string): string {
  return path.replace(/[[\]{}|\\^`]|%(?![\da-f]{2})/gi, encodeURIComponent);
}
