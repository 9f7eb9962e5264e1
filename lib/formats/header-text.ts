// Node hands over header values as one character per byte. These convert between that and text.
import { isUtf8 } from 'node:buffer';

const NON_ASCII = /[\x80-\uffff]/;

/** UTF-8 if the bytes are valid as such, else Latin-1. */
export function headerToText(value: string): string {
  if (!NON_ASCII.test(value)) return value;
  const bytes = Buffer.from(value, 'latin1');
  return isUtf8(bytes) ? bytes.toString() : value;
}

/** As {@link headerToText}, but bytes that are not UTF-8 become lone surrogates, so that they can be sent back. */
export function headerToLosslessText(value: string): string {
  const text = headerToText(value);
  return text === value
    ? value.replace(/[\x80-\xff]/g, (byte) => String.fromCharCode(0xdc00 + byte.charCodeAt(0)))
    : text;
}

/** Text as UTF-8 bytes; the reverse of {@link headerToLosslessText}. */
export function textToHeader(text: string): string {
  if (!NON_ASCII.test(text)) return text;
  return text.replace(/[\x80-\u{10ffff}]/gu, (char) => {
    const byte = char.charCodeAt(0) - 0xdc00;
    return byte >= 0x80 && byte <= 0xff ? String.fromCharCode(byte) : Buffer.from(char).toString('latin1');
  });
}
