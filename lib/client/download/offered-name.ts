// Reads the file name in a Content-Disposition header as browsers do, which is more forgiving than RFC 6266.
import { isUtf8 } from 'node:buffer';
import { decodeText, encodingOfLabel, guessEncoding } from '../../formats/text';
import { lazy } from '../../runtime/lazy';

type Parameters = Record<string, string | undefined>;

// RFC 2047: =?charset?B or Q?text?=
const ENCODED_WORD = /=\?([\w-]+)(?:\*[\w-]+)?\?([bq])\?([^?\s]*)\?=/gi;

/** Empty if there is none. It may still hold a path, or characters that a file system refuses. */
export function offeredName(header: string): string {
  const { parameters } = lazy.contentDisposition().parse(repair(header), { extended: false });
  return extendedName(parameters['filename*']) || continuedName(parameters) || plainName(parameters.filename ?? '');
}

/** Text from a string of bytes: UTF-8 if it is valid as such, else windows-1252. */
export function bytesToText(bytes: string): string {
  const buffer = Buffer.from(bytes, 'latin1');
  return decodeText(buffer, guessEncoding(buffer));
}

export function unescapeBytes(bytes: string, escape = /%([\da-f]{2})/gi): string {
  return bytes.replace(escape, (_, hex: string) => String.fromCharCode(parseInt(hex, 16)));
}

/** Servers leave out the type or the closing quote, and do not escape the quotes in a name. */
function repair(header: string): string {
  return (/^[^;]*=/.test(header) ? `attachment; ${header}` : header)
    .replace(
      /(; *filename\*? *= *")([^"]*)$/i,
      (_, start: string, name: string) => `${start}${name.replace(/;$/, '')}"`,
    )
    .replace(
      /(; *filename *= *")([^;=\\]*)(?=" *(?:;|$))/i,
      (_, start: string, name: string) => start + name.replaceAll('"', '\\"'),
    );
}

/** RFC 8187: charset'language'name. */
function extendedName(value: string | undefined): string | undefined {
  const [, charset, name = ''] = /^([^']*)'[^']*'(.*)$/s.exec(value ?? '') ?? [];
  return charset === undefined ? undefined : decodeAs(charset || 'utf-8', unescapeBytes(name));
}

/** RFC 2231 §3: a long name in parts, as filename*0*, filename*1… */
function continuedName(parameters: Parameters): string | undefined {
  let value = parameters['filename*0*'] === undefined ? "''" : '';
  for (let at = 0; ; at++) {
    const part = parameters[`filename*${at}*`] ?? parameters[`filename*${at}`]?.replaceAll('%', '%25');
    if (part === undefined) return extendedName(value);
    value += part;
  }
}

function plainName(bytes: string): string {
  // The blanks between two encoded words are no part of the text.
  const decoded = bytes.replace(/\?=[ \t]+=\?/g, '?==?').replace(ENCODED_WORD, decodeWord);
  if (decoded !== bytes) return decoded;
  // In "100%fat.txt" the percent sign is no escape, and in "Q1%2FQ2.pdf" the slash starts no folder.
  return decodeAs('utf-8', unescapeBytes(bytes.replace(/%2f|%5c/gi, '_'))) ?? bytesToText(bytes);
}

function decodeWord(word: string, charset: string, method: string, text: string): string {
  const bytes = /b/i.test(method)
    ? Buffer.from(text, 'base64').toString('latin1')
    : unescapeBytes(text.replaceAll('_', ' '), /=([\da-f]{2})/gi);
  return decodeAs(charset, bytes) ?? word;
}

function decodeAs(charset: string, bytes: string): string | undefined {
  const encoding = encodingOfLabel(charset);
  const buffer = Buffer.from(bytes, 'latin1');
  return encoding && (encoding !== 'utf-8' || isUtf8(buffer)) ? decodeText(buffer, encoding) : undefined;
}
