// Cookies on disk: our own JSON, and the Netscape cookies.txt of curl, wget and browser extensions.
import { isUtf8 } from 'node:buffer';
import { headerToLosslessText } from '../../formats/header-text';
import { decodeTextFile, encodingOfMark, encodingOfZeros } from '../../formats/text';
import { isCount, isText } from '../../model/rules';
import { withoutBrackets } from '../../model/url';
import { isRecord } from '../../runtime/type-checks';

/** One entry of format version 1. */
export interface SavedCookie {
  name: string;
  value: string;
  domain: string;
  path: string;
  /** Whether subdomains go without it. */
  hostOnly: boolean;
  secure: boolean;
  httpOnly: boolean;
  sameSite: string | null;
  /** ISO 8601; `null` for a cookie that lasts for the session. */
  expires: string | null;
  /** ISO 8601. Older cookies are sent first. */
  created: string | null;
}

const FORMAT = 'grequests-cookies';
const VERSION = 1;
const LONGEST_DOMAIN = 255;
const LATEST = Date.UTC(9999, 11, 31);

export function formatCookieFile(cookies: readonly SavedCookie[]): string {
  return `${JSON.stringify({ format: FORMAT, version: VERSION, cookies }, null, 2)}\n`;
}

/** Throws an error that says where the damage is, and never quotes the file. */
export function parseCookieFile(bytes: Buffer): SavedCookie[] {
  const text = textOf(bytes);
  if (!text.trim()) throw new Error('it is empty');
  // A line of cookies.txt may start with an IPv6 address in brackets.
  return /^\s*[{[]/.test(text) && !/^\s*\[[\da-f:]+\][:\d]*\t/i.test(text) ? parseJson(text) : parseNetscape(text);
}

/** Throws if a later release wrote this file, which is then not ours to read or to replace. */
export function refuseLaterVersion(bytes: Buffer): void {
  checkVersion(jsonIn(textOf(bytes)));
}

/** curl writes each cookie in the bytes that its server sent, and the server wants those back. */
function textOf(bytes: Buffer): string {
  if (encodingOfMark(bytes) || encodingOfZeros(bytes) || isUtf8(bytes)) return decodeTextFile(bytes);
  return bytes
    .toString('latin1')
    .split(/\r+\n?|\n/)
    .map(headerToLosslessText)
    .join('\n');
}

function checkVersion(file: unknown): void {
  if (!isRecord(file) || file.format !== FORMAT || !isCount(file.version) || file.version <= VERSION) return;
  throw new Error(`it has format version ${file.version}, of a later release. Upgrade grequests, or use another file`);
}

// The parser's own error is left out: it quotes the text.
function jsonIn(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

function parseJson(text: string): SavedCookie[] {
  const file = jsonIn(text);
  if (file === undefined) throw new Error('its JSON is cut short or damaged');
  if (!isRecord(file) || file.format !== FORMAT) throw new Error('it is JSON, but saveCookies did not write it');
  checkVersion(file);
  if (file.version !== VERSION) throw new Error('its format version is missing or damaged');
  if (!Array.isArray(file.cookies)) throw new Error('it has no list of cookies');
  return file.cookies.map((entry, at) => checked(entry, `its cookie ${at + 1} is damaged`));
}

function parseNetscape(text: string): SavedCookie[] {
  return text.split('\n').flatMap((whole, at) => {
    const httpOnly = whole.trimStart().startsWith('#HttpOnly_');
    const line = whole.trimStart().slice(httpOnly ? '#HttpOnly_'.length : 0);
    if (!httpOnly && (!line || line.startsWith('#'))) return [];
    // An editor may have trimmed the tab before an empty value.
    const [host = '', subdomains = '', path, secure = '', expiry = '', name, ...value] = line.split('\t');
    const isWellFormed = /^(?:true|false),(?:true|false),(?:-?\d+(?:\.\d*)?)?$/i.test(
      `${subdomains},${secure},${expiry}`,
    );
    const cookie = isWellFormed && {
      name,
      value: value.join('\t').replace(/^[\t ]+|(?<![\t ])[\t ]+$/g, ''),
      // wget writes the port.
      domain: withoutBrackets(host.replace(/^\./, '').replace(/^([^:]*|\[.*\]):\d+$/, '$1')).toLowerCase(),
      path: path || '/',
      hostOnly: subdomains.toUpperCase() === 'FALSE',
      secure: secure.toUpperCase() === 'TRUE',
      httpOnly,
      sameSite: null,
      expires: Number(expiry) > 0 ? new Date(Math.min(Number(expiry) * 1000, LATEST)).toISOString() : null,
      created: null,
    };
    return [
      checked(cookie, `line ${at + 1} is not a cookie. A cookies.txt has seven fields a line, with tabs between`),
    ];
  });
}

function checked(entry: unknown, complaint: string): SavedCookie {
  if (!isCookie(entry)) throw new Error(complaint);
  return entry;
}

/** Whether it could go in a `Cookie` header. A path never does, and may hold ";". */
export function isCookie(entry: unknown): entry is SavedCookie {
  const isDate = (value: unknown): boolean => value === null || (isText(value) && !Number.isNaN(Date.parse(value)));
  const isOneLine = (value: unknown): value is string => isText(value) && !/[^\t\x20-\x7e\x80-\uffff]/.test(value);
  return (
    isRecord(entry) &&
    [entry.name, entry.value].every((field) => isOneLine(field) && !field.includes(';')) &&
    isText(entry.path) &&
    isOneLine(entry.domain) &&
    entry.domain.length <= LONGEST_DOMAIN &&
    /^[^\s/]+$/.test(entry.domain) &&
    [entry.hostOnly, entry.secure, entry.httpOnly].every((field) => typeof field === 'boolean') &&
    (entry.sameSite === null || isText(entry.sameSite)) &&
    [entry.expires, entry.created].every(isDate)
  );
}
