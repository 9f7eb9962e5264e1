// Which encoding a body's sender meant.
import type { ContentType } from '../formats/content-type';
import { encodingOfLabel, encodingOfMark, encodingOfZeros } from '../formats/text';
import { PRESCAN_LENGTH, sniffMeta, type Sniffed } from './html-meta';

/** How much of an HTML head is searched for a declaration. */
const HEAD_LENGTH = 64 * 1024;

const NOTHING: Sniffed = { encoding: undefined, final: true };

/** By byte-order mark, header, then the document's own word. `bytes` is the body, or its start. */
export function sniffEncoding(bytes: Buffer, contentType: ContentType | undefined): Sniffed {
  const type = contentType?.type;
  const named = encodingOfMark(bytes) ?? encodingOfHeader(bytes, contentType);
  if (bytes.length < 2 || (bytes.length === 2 && bytes[0] === 0xef)) return { encoding: named, final: false };
  if (named) return { encoding: named, final: true };
  if (type === 'application/json' && bytes[0] && bytes[1]) return NOTHING;
  const { encoding, final } = sniffDeclaration(bytes, type);
  // We have just read it as ASCII, so it is not UTF-16, whatever it says.
  return { encoding: encoding?.startsWith('utf-16') ? 'utf-8' : encoding, final: final || bytes.length >= HEAD_LENGTH };
}

/** The label's encoding, or UTF-16 where the zeros in a document's first character give it away. */
function encodingOfHeader(bytes: Buffer, contentType: ContentType | undefined): string | undefined {
  const label = contentType?.parameters.charset;
  const labelled = encodingOfLabel(label);
  const wide = encodingOfZeros(bytes);
  if (!wide) return labelled;
  const opensDocument = '<{['.includes(String.fromCharCode(bytes[0]! | bytes[1]!));
  // The standard reads a bare "utf-16" as little-endian; Java and RFC 2781 write it big-endian.
  if (labelled) return opensDocument && label!.toLowerCase() === 'utf-16' ? wide : labelled;
  return opensDocument || /json|xml|html/.test(contentType?.type ?? '') ? wide : undefined;
}

function sniffDeclaration(bytes: Buffer, type: string | undefined): Sniffed {
  const opening = bytes.toString('latin1', 0, PRESCAN_LENGTH).trimStart();
  const label = /^<\?xml\s[^>]*?encoding\s*=\s*["']([^"'>]+)["']/.exec(opening)?.[1];
  const unfinished = '<?xml'.startsWith(opening.slice(0, 5)) && !opening.includes('>');
  const xml = { encoding: encodingOfLabel(label), final: !unfinished || bytes.length >= PRESCAN_LENGTH };
  // In HTML proper, <meta> outranks an XML declaration.
  const mayBeHtml = type === 'text/html' || (!xml.encoding && (type?.includes('html') ?? opening.startsWith('<')));
  if (!mayBeHtml) return xml;
  const meta = sniffMeta(bytes.toString('latin1', 0, HEAD_LENGTH));
  return meta.encoding ? meta : { encoding: xml.encoding, final: meta.final };
}
