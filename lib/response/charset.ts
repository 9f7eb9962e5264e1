// Which encoding a body's sender meant.
import { isAscii, isUtf8 } from 'node:buffer';
import type { ContentType } from '../formats/content-type';
import { namesAnEncoding } from '../formats/encodings/aliases';
import {
  decodeText,
  encodingOfLabel,
  encodingOfMark,
  encodingOfStandardLabel,
  encodingOfZeros,
  guessEncoding,
} from '../formats/text';
import { DecodeError } from '../model/errors';
import { PRESCAN_LENGTH, sniffMeta, type Sniffed } from './html-meta';

/** How much of an HTML head is searched for a declaration. */
const HEAD_LENGTH = 64 * 1024;
const NOTHING: Sniffed = { encoding: undefined, final: true };
const EAST_ASIAN = /^(?:shift_jis|euc-|gb|big5)/;
const UTF_32 = /^(?:\xff\xfe\0\0|\0\0\xfe\xff)/;

type EncodingOf = (label: string | undefined) => string | undefined;

/** The text of a whole body. `chosen` is the caller's label, if any. */
export function decodeBody(bytes: Buffer, contentType: ContentType | undefined, chosen: string | undefined): string {
  const overruling = encodingOfLabel(chosen);
  if (overruling) return decodeText(bytes, overruling);
  if (chosen) checkEncoding(bytes, chosen);
  const { encoding, unknownLabel } = sniffEncoding(bytes, contentType);
  if (unknownLabel) checkEncoding(bytes, unknownLabel);
  if (bytes[2] === 0 && UTF_32.test(bytes.toString('latin1', 0, 4))) throw unsupported('UTF-32');
  return decodeText(bytes, encoding ?? guessEncoding(bytes));
}

/** Refuses text in an encoding that we lack. Under any label, ASCII and UTF-8 are read as what they are. */
export function checkEncoding(bytes: Buffer, unknownLabel: string): void {
  if (namesAnEncoding(unknownLabel) && !isUtf8(bytes)) throw unsupported(unknownLabel);
}

/** XML does not allow a guess, whatever its declaration names (XML 1.0 §4.3.3), unless it says that it does not know. */
export function checkXmlEncoding(bytes: Buffer, contentType: ContentType | undefined, chosen?: string): void {
  const label = encodingOfLabel(chosen) ? undefined : declaredLabel(openingOf(bytes));
  if (!label || /^(?:ansi|default|none|unknown)$/i.test(label)) return;
  const { encoding } = sniffEncoding(bytes, contentType);
  if (encoding === 'replacement' || !(encoding ?? encodingOfLabel(label) ?? isUtf8(bytes))) throw unsupported(label);
}

function unsupported(label: string): DecodeError {
  return new DecodeError(
    `the body is in the encoding ${JSON.stringify(label.slice(0, 40))}, which is not supported. ` +
      'Decode bytes() with a package such as iconv-lite, or set response.encoding if the body is in another',
  );
}

/**
 * By byte-order mark, header, then the document's own declaration. `bytes` is the body, or its start.
 * If those give no encoding, `unknownLabel` is a label that one of them gave in vain.
 */
export function sniffEncoding(
  bytes: Buffer,
  contentType: ContentType | undefined,
): Sniffed & { unknownLabel?: string } {
  let unknownLabel: string | undefined;
  const sniffed = sniff(bytes, contentType, (label) => {
    const standard = encodingOfStandardLabel(label);
    if (standard || !label) return standard;
    const alias = encodingOfLabel(label);
    if (!alias && (!unknownLabel || namesAnEncoding(label))) unknownLabel = label;
    return alias && !isBetterGuessed(bytes, alias) ? alias : undefined;
  });
  return sniffed.encoding || !unknownLabel ? sniffed : { ...sniffed, unknownLabel };
}

/** Browsers ignore a label that is not the standard's, so a server can send UTF-8 under one and never find out. */
function isBetterGuessed(bytes: Buffer, alias: string): boolean {
  if (alias === 'windows-1252' || alias === 'utf-8') return true;
  // In UTF-16, ASCII and the small alphabets have a first byte below that of a tab.
  if (alias.startsWith('utf-16')) return isUtf8(bytes) && !bytes.some((byte) => byte < 9);
  if (isAscii(bytes) || !isUtf8(bytes)) return false;
  // A few East Asian characters can be valid two-byte UTF-8 by chance.
  return !EAST_ASIAN.test(alias) || bytes.some((byte) => byte >= 0xe0);
}

function sniff(bytes: Buffer, contentType: ContentType | undefined, encodingOf: EncodingOf): Sniffed {
  const type = contentType?.type;
  const named = encodingOfMark(bytes) ?? encodingOfHeader(bytes, contentType, encodingOf);
  if (bytes.length < 2 || (bytes.length === 2 && bytes[0] === 0xef)) return { encoding: named, final: false };
  if (named) return { encoding: named, final: true };
  if (type === 'application/json' && bytes[0] && bytes[1]) return NOTHING;
  const { encoding, final } = sniffDeclaration(bytes, type, encodingOf);
  // We have just read it as ASCII, so it is not UTF-16, whatever it says.
  return { encoding: encoding?.startsWith('utf-16') ? 'utf-8' : encoding, final: final || bytes.length >= HEAD_LENGTH };
}

/** The label's encoding, or UTF-16 where the zeros in a document's first character show it. */
function encodingOfHeader(
  bytes: Buffer,
  contentType: ContentType | undefined,
  encodingOf: EncodingOf,
): string | undefined {
  const label = contentType?.parameters.charset;
  const labelled = encodingOf(label);
  const wide = encodingOfZeros(bytes);
  if (!wide) return labelled;
  const opensDocument = '<{['.includes(String.fromCharCode(bytes[0]! | bytes[1]!));
  // The standard reads a bare "utf-16" as little-endian; Java and RFC 2781 write it big-endian.
  if (labelled) return opensDocument && /^utf.?16$/i.test(label!) ? wide : labelled;
  return opensDocument || /json|xml|html/.test(contentType?.type ?? '') ? wide : undefined;
}

function sniffDeclaration(bytes: Buffer, type: string | undefined, encodingOf: EncodingOf): Sniffed {
  const opening = openingOf(bytes);
  const unfinished = '<?xml'.startsWith(opening.slice(0, 5)) && !opening.includes('>');
  const xml = { encoding: encodingOf(declaredLabel(opening)), final: !unfinished || bytes.length >= PRESCAN_LENGTH };
  // In HTML proper, <meta> outranks an XML declaration.
  const mayBeHtml = type === 'text/html' || (!xml.encoding && (type?.includes('html') ?? opening.startsWith('<')));
  if (!mayBeHtml) return xml;
  const meta = sniffMeta(bytes.toString('latin1', 0, HEAD_LENGTH), encodingOf);
  return meta.encoding ? meta : { encoding: xml.encoding, final: meta.final };
}

function openingOf(bytes: Buffer): string {
  return bytes.toString('latin1', 0, PRESCAN_LENGTH).trimStart();
}

function declaredLabel(opening: string): string | undefined {
  return /^<\?xml\s[^>]*?encoding\s*=\s*["']([^"'>]+)["']/.exec(opening)?.[1];
}
