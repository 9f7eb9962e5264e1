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
const MARKER = /[-–—]{2,5} ?(?:BEGIN\s(?<begin>[A-Z\d#\s]{1,40}?)(?= ?[-–—]{2})|END\s(?<end>[A-Z\d# ]{0,40}))/g;
const HEADER = /(?:Proc-Type|DEK-Info):\s?[\w-]+,\w+/g;
const BASE64 = /^[A-Za-z\d+/]+={0,2}$/;

/** Reads PEM, DER, and base64 of either. */
export function readBlocks(bytes: Buffer): Block[] {
  // The second byte of DER's long lengths, which no text that starts with "0" has.
  if (bytes[0] === SEQUENCE && bytes[1]! >= 0x80 && bytes[1]! <= 0x84) return [bare(bytes)];
  // JSON and environment variables spell a line end out, and joined files keep their byte-order marks.
  const text = decodeTextFile(bytes).replace(/\\{1,4}[rn]|\ufeff/g, '\n');
  const markers = [...text.matchAll(MARKER)].filter(({ index }) => !isCommentedOut(text, index));
  if (markers.length > 0) return markers.flatMap((_, at) => blockAt(text, markers, at));
  if (bytes[0] === SEQUENCE && !/^[\s -~]*$/.test(text)) return [bare(bytes)];
  const decoded = fromBase64(text);
  return decoded && (decoded[0] === SEQUENCE || decoded.includes('BEGIN')) ? readBlocks(decoded) : [];
}

export function toPem(label: string, der: Buffer, headers: readonly string[] = []): string {
  const lines = der.toString('base64').match(/.{1,64}/g) ?? [];
  const head = headers.length > 0 ? [...headers, ''] : [];
  return [`-----BEGIN ${label}-----`, ...head, ...lines, `-----END ${label}-----\n`].join('\n');
}

function bare(der: Buffer): Block {
  return { label: '', headers: [], der };
}

function isCommentedOut(text: string, at: number): boolean {
  return /(?:^|\n)[ \t]*#[ \t#]*$/.test(text.slice(Math.max(at - 20, 0), at));
}

/** A marker that lacks its other half stands for a damaged block. */
function blockAt(text: string, markers: RegExpExecArray[], at: number): Block[] {
  const [previous, marker, next] = [markers[at - 1], markers[at]!, markers[at + 1]];
  const { begin, end = '' } = marker.groups!;
  if (!begin && previous?.groups!.begin) return [];
  const label = (begin ?? end).replace(/\s+/g, ' ').trim();
  if (!begin || !next || next.groups!.begin) return [{ label, headers: [], der: undefined }];
  const body = text.slice(marker.index + marker[0].length, next.index).replace(/^ ?[-–—]+/, '');
  const headers = (body.match(HEADER) ?? []).map((line) => line.replace(/:\s?/, ': '));
  return [{ label, headers, der: fromBase64(body.replace(HEADER, '')) }];
}

/** Drops what mail, source code and JSON put around the lines. */
function fromBase64(text: string): Buffer | undefined {
  const digits = text.replace(/[\s"'>\\\u200b]/g, '');
  return BASE64.test(digits) ? Buffer.from(digits, 'base64') : undefined;
}
