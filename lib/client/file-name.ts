// The name for a download into a folder. A server chooses it, so it may name nothing but a plain file there (RFC 6266 §4.3).
import { extname } from 'node:path';
import { headerToText } from '../formats/header-text';
import { lazy } from '../lazy';
import type { AnyResponse } from '../response/base-response';
import { percentDecode } from '../url';

const LONGEST_BYTES = 200;
const DEVICE = /^(?:con|prn|aux|nul|com\d|lpt\d)(?:\.|$)/i;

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
  // Many servers leave out the type.
  const text = headerToText(/^[^;]*=/.test(header) ? `attachment; ${header}` : header);
  return lazy.contentDisposition().parse(text).parameters.filename ?? '';
}

function safe(offered: string): string {
  const base = offered.slice(-1000).split(/[/\\]/).at(-1)!;
  // A leading dot would hide it, or make it a settings file; a leading dash would read as an option.
  const name = base.replace(/[\p{Cc}\p{Cs}\p{Bidi_Control}<>:"|?*]/gu, '_').replace(/^[\s.-]+|[\s.]+$/g, '');
  const extension = extname(name).length <= 16 ? extname(name) : '';
  const stem = [...name.slice(0, name.length - extension.length)];
  while (Buffer.byteLength(stem.join('') + extension) > LONGEST_BYTES) stem.pop();
  return `${DEVICE.test(name) ? '_' : ''}${stem.join('')}${extension}`;
}
