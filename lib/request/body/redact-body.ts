// Hides the fields of a body whose names look secret. Every other byte stays, and the body need not be well formed.
import { parseContentType } from '../../formats/content-type';
import { endOfString } from '../../formats/json';
import { HIDDEN, looksSecret, redactQuery } from '../../model/redact';

/** For the key of a query or a form, which may be nested: `user[pin]`. */
export function isSecretKey(key: string): boolean {
  return key.split(/%5[bd]|[[\]]/i).some(looksSecret);
}

export function looksLikeForm(text: string): boolean {
  return /^[\w.%[\]-]{1,100}=[^=]/.test(text) && !/[^\x21-\x7e]/.test(text);
}

/** `text` has one character per byte. */
export function redactBody(text: string, contentType: string | undefined): string {
  const { type = '', parameters = {} } = parseContentType(contentType) ?? {};
  if (!type.startsWith('multipart/') || !parameters.boundary) return redactDocument(text, type);
  const delimiter = `\r\n--${parameters.boundary}`;
  return text.split(delimiter).map(redactPart).join(delimiter);
}

function redactPart(part: string): string {
  const start = part.indexOf('\r\n\r\n') + 4;
  if (start < 4) return part;
  const head = part.slice(0, start).replace(/^([^\r\n:]+): .*$/gm, (line, name: string) => {
    return looksSecret(name) ? `${name}: ${HIDDEN}` : line;
  });
  const contents = part.slice(start);
  const name = /; name="([^"\r\n]*)"/.exec(head)?.[1] ?? '';
  return head + (contents && isSecretKey(name) ? HIDDEN : redactDocument(contents, ''));
}

// By its looks first, since a string is often sent under a type that does not fit it.
function redactDocument(text: string, type: string): string {
  const first = /^(?:\xef\xbb\xbf)?\s*(\S)/.exec(text)?.[1];
  if (first === '{' || first === '[') return redactJson(text);
  if (first === '<') return redactXml(text);
  return type.endsWith('urlencoded') || looksLikeForm(text) ? redactQuery(text, isSecretKey) : text;
}

function redactJson(text: string): string {
  const colon = /\s*:\s*/y;
  let shown = '';
  let copied = 0;
  for (let at = text.indexOf('"'); at >= 0; at = text.indexOf('"', at)) {
    const start = at;
    at = colon.lastIndex = endOfString(text, at) ?? text.length;
    if (!colon.test(text) || !looksSecret(text.slice(start + 1, at - 1))) continue;
    shown += `${text.slice(copied, colon.lastIndex)}"${HIDDEN}"`;
    at = copied = endOfJsonValue(text, colon.lastIndex);
  }
  return shown + text.slice(copied);
}

function endOfJsonValue(text: string, start: number): number {
  let depth = 0;
  for (let at = start; at < text.length; at++) {
    const char = text[at]!;
    if (char === '"') at = (endOfString(text, at) ?? text.length) - 1;
    else if (char === '{' || char === '[') depth++;
    else if (depth === 0 && ',]}\r\n'.includes(char)) return at;
    else if (char === '}' || char === ']') depth--;
  }
  return text.length;
}

function redactXml(text: string): string {
  const tags = /<([\w:.-]+)(?:\s[^<>]*)?(?<!\/)>/g;
  let shown = '';
  let copied = 0;
  for (let tag = tags.exec(text); tag; tag = tags.exec(text)) {
    if (!isSecretXmlName(tag[1]!)) continue;
    shown += text.slice(copied, tags.lastIndex) + HIDDEN;
    const end = text.indexOf(`</${tag[1]}>`, tags.lastIndex);
    tags.lastIndex = copied = end < 0 ? text.length : end;
  }
  const attribute = /(\s([\w:.-]+)\s*=\s*)(?:"[^"<]*"|'[^'<]*')/g;
  return (shown + text.slice(copied)).replace(attribute, (all, start: string, name: string) =>
    isSecretXmlName(name) ? `${start}"${HIDDEN}"` : all,
  );
}

function isSecretXmlName(name: string): boolean {
  return looksSecret(name.slice(name.lastIndexOf(':') + 1));
}
