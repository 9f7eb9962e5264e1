// Which encoding a body's sender meant.
import type { ContentType } from '../formats/content-type';
import { encodingOfLabel, encodingOfMark, encodingOfZeros } from '../formats/text';
import { lazy } from '../lazy';

/** How far into a body a declaration is looked for (HTML, "prescan"). */
export const SNIFF_LENGTH = 1024;

/** By byte-order mark, header, then the document's own word. `undefined` if none of them says. */
export function declaredEncoding(bytes: Buffer, contentType: ContentType | undefined): string | undefined {
  const named = encodingOfMark(bytes) ?? encodingOfLabel(contentType?.parameters.charset);
  if (named) return named;
  const type = contentType?.type;
  if (type === 'application/json') return encodingOfZeros(bytes);
  const wide = encodingOfZeros(bytes);
  if (wide)
    return /json|xml|html/.test(type ?? '') || bytes.subarray(0, 10).includes('<\0?\0x\0m\0l') ? wide : undefined;
  const start = bytes.toString('latin1', 0, SNIFF_LENGTH);
  return xmlEncoding(start) ?? (mayBeHtml(type) && /charset/i.test(start) ? htmlEncoding(bytes) : undefined);
}

/** Whether more bytes could still change {@link declaredEncoding}. A live stream must not be kept waiting. */
export function needsMoreBytes(bytes: Buffer, contentType: ContentType | undefined): boolean {
  if (bytes.length >= SNIFF_LENGTH || encodingOfMark(bytes)) return false;
  const start = bytes.toString('latin1');
  if (['\xef\xbb', '\xff', '\xfe'].some((mark) => mark.startsWith(start))) return true;
  if (encodingOfLabel(contentType?.parameters.charset)) return false;
  const opening = start.replaceAll('\0', '').trimStart();
  if (opening.length < 2 && !start.includes('\n')) return true;
  if (mayBeHtml(contentType?.type) && (contentType || opening.startsWith('<'))) return true;
  return '<?xml'.startsWith(opening.slice(0, 5)) && !opening.includes('>');
}

function mayBeHtml(type: string | undefined): boolean {
  return type === undefined || type.includes('html');
}

function xmlEncoding(start: string): string | undefined {
  const encoding = encodingOfLabel(/^\s*<\?xml\s[^>]*?encoding\s*=\s*["']([^"'>]+)["']/.exec(start)?.[1]);
  // We have just read it as ASCII, so it is not UTF-16, whatever it says.
  return encoding?.startsWith('utf-16') ? 'utf-8' : encoding;
}

function htmlEncoding(bytes: Buffer): string | undefined {
  return lazy.sniffHtml()(bytes, { defaultEncoding: '' }).toLowerCase() || undefined;
}
