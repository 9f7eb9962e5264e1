// A multipart body taken apart as text with one character for each byte, so that it can be joined again unchanged.
import type { ContentType } from '../../formats/content-type';

export interface RawPart {
  /** From after the boundary to the blank line. All of a piece that is no part, such as the closing "--". */
  head: string;
  contents: string;
}

export function boundaryOf(contentType: ContentType | undefined): string | undefined {
  return (contentType?.type.startsWith('multipart/') && contentType.parameters.boundary) || undefined;
}

/** The first piece is what comes before the first boundary. */
export function splitParts(bytes: Buffer, boundary: string): RawPart[] {
  const pieces = `\r\n${bytes.toString('latin1')}`.split(`\r\n--${boundary}`);
  return pieces.map((piece, at) => {
    const blank = at === 0 ? -1 : piece.indexOf('\r\n\r\n');
    const start = blank < 0 ? piece.length : blank + 4;
    return { head: piece.slice(0, start), contents: piece.slice(start) };
  });
}

export function joinParts(parts: readonly RawPart[], boundary: string): Buffer {
  const pieces = parts.map(({ head, contents }) => head + contents);
  return Buffer.from(pieces.join(`\r\n--${boundary}`).slice(2), 'latin1');
}

export function parameterOf({ head }: RawPart, name: 'name' | 'filename'): string | undefined {
  const [, quoted, bare] = new RegExp(`; *${name}=(?:"([^"\r\n]*)"|([^;\r\n]*))`, 'i').exec(head) ?? [];
  return quoted ?? bare;
}
