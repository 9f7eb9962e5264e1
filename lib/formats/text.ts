// Bytes to text by the WHATWG Encoding standard. Node 20's own TextDecoder gets windows-1252, EUC-KR, Big5 and GBK wrong.
import { isUtf8 } from 'node:buffer';
import { TextDecoder } from 'node:util';
import { lazy } from '../runtime/lazy';
import { encodingOfAlias } from './encodings/aliases';
import { isDamagedUtf8 } from './encodings/damaged-utf8';

export interface Decoder {
  decode(bytes?: Uint8Array, options?: { stream: boolean }): string;
}

/** The standard's name, in lower case, for its own labels and for those of other platforms, such as `cp932`. */
export function encodingOfLabel(label: string | undefined): string | undefined {
  return label ? (encodingOfStandardLabel(label) ?? encodingOfAlias(label)) : undefined;
}

export function encodingOfStandardLabel(label: string | undefined): string | undefined {
  if (!label) return undefined;
  if (label === 'utf-8' || label === 'UTF-8') return 'utf-8';
  return lazy.encodings().normalizeEncoding(label) ?? undefined;
}

export function encodingOfMark(bytes: Uint8Array): string | undefined {
  if (bytes[0] === 0xef && bytes[1] === 0xbb && bytes[2] === 0xbf) return 'utf-8';
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return 'utf-16le';
  if (bytes[0] === 0xfe && bytes[1] === 0xff) return 'utf-16be';
  return undefined;
}

/** UTF-16 with no mark, for formats that open with an ASCII character and never hold NUL. */
export function encodingOfZeros([first, second]: Uint8Array): string | undefined {
  if (first && first < 0x80 && second === 0) return 'utf-16le';
  if (first === 0 && second && second < 0x80) return 'utf-16be';
  return undefined;
}

/** For text that does not say what it is in. */
export function guessEncoding(bytes: Uint8Array): string {
  return isUtf8(bytes) || isDamagedUtf8(bytes) ? 'utf-8' : 'windows-1252';
}

/** Drops the encoding's own byte-order mark. */
export function decodeText(bytes: Buffer, encoding: string): string {
  if (encoding === 'utf-8') return encodingOfMark(bytes) === 'utf-8' ? bytes.toString('utf8', 3) : bytes.toString();
  return createDecoder(encoding).decode(bytes);
}

export function createDecoder(encoding: string): Decoder {
  if (encoding === 'utf-8') return new TextDecoder();
  if (encoding !== 'replacement') return new (lazy.encodings().TextDecoder)(encoding);
  // TextDecoder refuses this one, which reads any input as a single U+FFFD.
  let replaced = false;
  return {
    decode(bytes) {
      if (replaced || !bytes?.length) return '';
      replaced = true;
      return '\ufffd';
    },
  };
}

/** A settings file as any editor may have saved it, with its line ends made `\n`. */
export function decodeTextFile(bytes: Buffer): string {
  const encoding = encodingOfMark(bytes) ?? encodingOfZeros(bytes) ?? (isUtf8(bytes) ? 'utf-8' : undefined);
  // Lines that different tools added may be in different encodings.
  const text = encoding ? decodeText(bytes, encoding) : bytes.toString('latin1').replace(/[^\r\n]+/g, decodeLine);
  return text.replace(/\r+\n?/g, '\n');
}

/** Decodes a line of unknown encoding, given with one character for each byte. */
export function decodeLine(line: string): string {
  if (!/[\x80-\xff]/.test(line)) return line;
  const bytes = Buffer.from(line, 'latin1');
  return guessEncoding(bytes) === 'utf-8' ? bytes.toString() : decodeText(bytes, 'windows-1252');
}
