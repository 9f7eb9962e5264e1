// Cookies on disk: our own JSON, and the Netscape cookies.txt of curl, wget and browser extensions.
import { isText } from '../rules';
import { isRecord } from '../shapes';
import { withoutBrackets } from '../url';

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
const LATEST = Date.UTC(9999, 11, 31);

export function formatCookieFile(cookies: readonly SavedCookie[]): string {
  return `${JSON.stringify({ format: FORMAT, version: VERSION, cookies }, null, 2)}\n`;
}

/** Throws an error that says where the damage is, and never quotes the file. */
export function parseCookieFile(text: string): SavedCookie[] {
  if (!text.trim()) throw new Error('it is empty');
  return /^\s*[{[]/.test(text) && !/^\s*\[[\da-f:]+\]\t/i.test(text) ? parseJson(text) : parseNetscape(text);
}

function parseJson(text: string): SavedCookie[] {
  let file: unknown;
  try {
    file = JSON.parse(text);
  } catch {
    file = undefined;
  }
  if (file === undefined) throw new Error('its JSON is cut short or damaged');
  if (!isRecord(file) || file.format !== FORMAT) throw new Error('it is JSON, but saveCookies did not write it');
  if (file.version !== VERSION) throw new Error(`it is not format version ${VERSION}; a later grequests may read it`);
  if (!Array.isArray(file.cookies)) throw new Error('it has no list of cookies');
  return file.cookies.map((entry, at) => checked(entry, `cookie ${at + 1}`));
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
      value: value.join('\t'),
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
    return [checked(cookie, `line ${at + 1}`)];
  });
}

function checked(entry: unknown, where: string): SavedCookie {
  const isDate = (value: unknown): boolean => value === null || (isText(value) && !Number.isNaN(Date.parse(value)));
  const isOneLine = (value: unknown): value is string => isText(value) && !/[^\t\x20-\x7e\x80-\uffff]/.test(value);
  const isValid =
    isRecord(entry) &&
    [entry.name, entry.value, entry.path].every((field) => isOneLine(field) && !field.includes(';')) &&
    isOneLine(entry.domain) &&
    /^[^\s/]+$/.test(entry.domain) &&
    [entry.hostOnly, entry.secure, entry.httpOnly].every((field) => typeof field === 'boolean') &&
    (entry.sameSite === null || isText(entry.sameSite)) &&
    [entry.expires, entry.created].every(isDate);
  if (!isValid) throw new Error(`${where} is not a cookie`);
  return entry as unknown as SavedCookie;
}
