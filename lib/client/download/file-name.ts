// The name for a download into a folder. A server chooses it, so it may name nothing but a plain file there (RFC 6266 §4.3).
import { extname } from 'node:path';
import { headerToText } from '../../formats/header-text';
import { percentDecode } from '../../model/url';
import type { AnyResponse } from '../../response/base-response';
import { lazy } from '../../runtime/lazy';

const LONGEST_BYTES = 200;
const LONGEST_EXTENSION = 16;
const DEVICE = /^(?:con|prn|aux|nul|conin\$|conout\$|(?:com|lpt)[\d¹²³]) *(?:\.|$)/i;
const UNSAFE = /[\p{Cc}\p{Cs}\p{Zl}\p{Zp}\p{Bidi_Control}<>:"|?*]/gu;

export function fileNameOf({ headers, request }: AnyResponse): string {
  const segment = percentDecode(request.target.pathname.split('/').at(-1)!);
  return (
    safe(offeredName(headers.getAll('Content-Disposition')[0])) ||
    safe(headerToText(segment.toString('latin1'))) ||
    'download'
  );
}

function offeredName(header: string | undefined): string {
  if (header === undefined) return '';
  const { parse, decodeExtended } = lazy.contentDisposition();
  // Many servers leave out the type, and some put filename* in quotes.
  const { parameters } = parse(headerToText(/^[^;]*=/.test(header) ? `attachment; ${header}` : header));
  return decodeExtended(parameters['filename*'] ?? '') || (parameters.filename ?? '');
}

function safe(offered: string): string {
  // A leading dot would hide it, or make it a settings file; a leading dash would read as an option.
  const base = offered.split(/[/\\]/).at(-1)!.replace(UNSAFE, '_');
  const name = trimEnd(base.replace(/^[\s.-]+/, ''));
  const extension = extname(name).length <= LONGEST_EXTENSION ? extname(name) : '';
  const stem = [...name.slice(0, Math.min(name.length - extension.length, LONGEST_BYTES))];
  while (Buffer.byteLength(stem.join('') + extension) > LONGEST_BYTES) stem.pop();
  const short = trimEnd(stem.join('') + extension);
  return DEVICE.test(short) ? `_${short}` : short;
}

/** Windows drops trailing dots and spaces. The look-behind keeps the search linear. */
function trimEnd(name: string): string {
  return name.replace(/(?<![\s.])[\s.]+$/, '');
}
