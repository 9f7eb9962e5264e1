// Cookies on disk: our own JSON, and how to tell it from other programs' formats.
import { constants, isUtf8 } from 'node:buffer';
import { headerToLosslessText } from '../../formats/header-text';
import { parseJson } from '../../formats/json';
import { decodeTextFile, encodingOfMark, encodingOfZeros } from '../../formats/text';
import { LIMITS } from '../../model/limits';
import { isCount } from '../../model/rules';
import { isRecord } from '../../runtime/type-checks';
import { parseForeignJson } from './foreign-json';
import { formatNetscape, parseNetscape } from './netscape-file';
import { isCookie, type SavedCookie } from './saved-cookie';

const FORMAT = 'grequests-cookies';
const VERSION = 1;

export function formatCookieFile(cookies: readonly SavedCookie[], format: 'json' | 'netscape'): Buffer {
  if (format === 'netscape') return formatNetscape(cookies);
  return Buffer.from(`${JSON.stringify({ format: FORMAT, version: VERSION, cookies }, null, 2)}\n`);
}

/** In bytes, for a file that opens with `start`. Our own holds a jar that once fitted in memory, however large. */
export function sizeLimitOf(start: Buffer): number {
  return textOf(start).includes(`"${FORMAT}"`) ? constants.MAX_STRING_LENGTH : LIMITS.cookieFileBytes;
}

/** Throws an error that says where the damage is, and never quotes the file. */
export function parseCookieFile(bytes: Buffer): SavedCookie[] {
  const text = textOf(bytes);
  if (!text.trim()) throw new Error('it is empty');
  // A line of cookies.txt may start with an IPv6 address in brackets.
  if (!/^\s*(?:[{[]|\/[/*])/.test(text) || /^\s*\[[\da-f:.]+\](?:\.local|:\d+)?\t/i.test(text))
    return parseNetscape(text);
  // JSON holds text, and a guess at its code page could send the server other bytes than it set.
  if (!isUnicode(bytes)) throw new Error('it is JSON in a legacy code page. Save it as UTF-8');
  return parseJsonFile(text);
}

/** Throws if a later release wrote this file, which must then be neither read nor replaced. */
export function refuseLaterVersion(bytes: Buffer): void {
  checkVersion(jsonIn(textOf(bytes)));
}

/** curl writes each cookie in the bytes that its server sent, and the server wants those back. */
function textOf(bytes: Buffer): string {
  if (isUnicode(bytes)) return decodeTextFile(bytes);
  return bytes
    .toString('latin1')
    .split(/\r+\n?|\n/)
    .map(headerToLosslessText)
    .join('\n');
}

function isUnicode(bytes: Buffer): boolean {
  return Boolean(encodingOfMark(bytes) ?? encodingOfZeros(bytes)) || isUtf8(bytes);
}

function checkVersion(file: unknown): void {
  if (!isRecord(file) || file.format !== FORMAT || !isCount(file.version) || file.version <= VERSION) return;
  throw new Error(`it has format version ${file.version}, of a later release. Upgrade grequests, or use another file`);
}

// The parser's own error is left out: it quotes the text.
function jsonIn(text: string): unknown {
  try {
    return parseJson(text);
  } catch {
    return undefined;
  }
}

function parseJsonFile(text: string): SavedCookie[] {
  const file = jsonIn(text);
  if (file === undefined) throw new Error('its JSON is cut short or damaged, or has a comment or a trailing comma');
  if (!isRecord(file) || file.format !== FORMAT) return parseForeignJson(file);
  checkVersion(file);
  if (file.version !== VERSION) throw new Error('its format version is missing or damaged');
  if (!Array.isArray(file.cookies)) throw new Error('it has no list of cookies');
  const damaged = file.cookies.findIndex((entry) => !isCookie(entry));
  if (damaged >= 0) throw new Error(`its cookie ${damaged + 1} is damaged`);
  return file.cookies as SavedCookie[];
}
