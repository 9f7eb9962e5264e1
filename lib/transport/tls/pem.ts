// The blocks of a certificate or key file, however it was saved or pasted. OpenSSL reads only tidy ASCII, and stops
// without a word at the first block that is not.
import { decodeTextFile } from '../../formats/text';

export interface Block {
  /** As after `BEGIN`; empty for bytes that came with no armour. */
  label: string;
  /** The `Proc-Type` and `DEK-Info` lines of a key encrypted the old way. */
  headers: string[];
  /** `undefined` if the block is cut short or is not base64. */
  der: Buffer | undefined;
}

const SEQUENCE = 0x30;
// A word processor turns runs of hyphens into dashes.
const MARKER = /[-–—]{2,5} ?(BEGIN|END)\s([A-Z\d#\s]{1,40}?) ?[-–—]{2,5}/g;
const HEADER = /(?:Proc-Type|DEK-Info):\s?[\w-]+,\w+/g;
const BASE64 = /^[A-Za-z\d+/]+={0,2}$/;

/** Reads PEM, DER, and base64 of either. */
export function readBlocks(bytes: Buffer): Block[] {
  // The second byte of DER's long lengths, which no text that starts with "0" has.
  if (bytes[0] === SEQUENCE && bytes[1]! >= 0x80 && bytes[1]! <= 0x84) return [bare(bytes)];
  // JSON and environment variables spell a line end out, and joined files keep their byte-order marks.
  const text = decodeTextFile(bytes).replace(/\\+[rn]|\ufeff/g, '\n');
  const markers = [...text.matchAll(MARKER)];
  if (markers.length > 0) return markers.flatMap((marker, at) => blockAt(text, marker, markers[at + 1]));
  if (bytes[0] === SEQUENCE && !/^[\s -~]*$/.test(text)) return [bare(bytes)];
  const decoded = fromBase64(text);
  return decoded && (decoded[0] === SEQUENCE || decoded.includes('-----BEGIN')) ? readBlocks(decoded) : [];
}

export function toPem(label: string, der: Buffer, headers: readonly string[] = []): string {
  const lines = der.toString('base64').match(/.{1,64}/g) ?? [];
  const head = headers.length > 0 ? [...headers, ''] : [];
  return [`-----BEGIN ${label}-----`, ...head, ...lines, `-----END ${label}-----\n`].join('\n');
}

function bare(der: Buffer): Block {
  return { label: '', headers: [], der };
}

function blockAt(text: string, marker: RegExpExecArray, next: RegExpExecArray | undefined): Block[] {
  if (marker[1] !== 'BEGIN') return [];
  const label = marker[2]!.replace(/\s+/g, ' ');
  // A block that was commented out is meant to be left out.
  if (/(?:^|\n)[ \t]*#[ \t#]*$/.test(text.slice(Math.max(marker.index - 20, 0), marker.index))) return [];
  if (next?.[1] !== 'END') return [{ label, headers: [], der: undefined }];
  const body = text.slice(marker.index + marker[0].length, next.index);
  const headers = (body.match(HEADER) ?? []).map((line) => line.replace(/:\s?/, ': '));
  return [{ label, headers, der: fromBase64(body.replace(HEADER, '')) }];
}

/** Drops what mail, source code and JSON put around the lines. */
function fromBase64(text: string): Buffer | undefined {
  const digits = text.replace(/[\s"'>\\\u200b]/g, '');
  return BASE64.test(digits) ? Buffer.from(digits, 'base64') : undefined;
}
