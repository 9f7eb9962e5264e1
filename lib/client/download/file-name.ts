// The name for a download into a folder. A server chooses it, so it may name nothing but a plain file there (RFC 6266 §4.3).
import { extname } from 'node:path';
import type { Target } from '../../model/url';
import type { AnyResponse } from '../../response/base-response';
import { bytesToText, offeredName, unescapeBytes } from './offered-name';

/** What file systems allow. A server's name is cut shorter, to leave room for the caller's own additions. */
const LONGEST_NAME_BYTES = 255;
const LONGEST_OFFERED_BYTES = 200;
const LONGEST_EXTENSION = 16;
const DEVICE = /^(?:con|prn|aux|nul|conin\$|conout\$|(?:com|lpt)[\d¹²³]) *(?:\.|$)/i;
const UNSAFE = /[\p{Cc}\p{Cs}\p{Zl}\p{Zp}\p{Bidi_Control}<>:"|?*]/gu;

export function fileNameOf({ headers, request }: AnyResponse): string {
  const offered = headers.getAll('Content-Disposition').map(offeredName).find(Boolean) ?? '';
  return safe(offered) || safe(nameInUrl(request.target)) || 'download';
}

/** The last segment of the path, without a parameter such as `;jsessionid=…`. */
export function nameInUrl({ pathname }: Target): string {
  return bytesToText(unescapeBytes(pathname.slice(pathname.lastIndexOf('/') + 1).replace(/;\w+=.*/, '')));
}

/** `report (1).pdf`, and as in a browser `data (1).tar.gz`. */
export function numberedName(name: string, number: number): string {
  const extension = /(?<=.)\.tar\.\w{1,4}$/i.exec(name)?.[0] ?? extensionOf(name);
  return shorten(name.slice(0, name.length - extension.length), ` (${number})${extension}`, LONGEST_NAME_BYTES);
}

function safe(offered: string): string {
  // A leading dot would hide it, or make it a settings file; a leading dash would read as an option.
  const base = offered.split(/[/\\]/).at(-1)!.replace(UNSAFE, '_');
  const name = trimEnd(base.replace(/^[\s.-]+/, ''));
  const extension = extensionOf(name);
  const short = trimEnd(shorten(name.slice(0, name.length - extension.length), extension, LONGEST_OFFERED_BYTES));
  return DEVICE.test(short) ? `_${short}` : short;
}

function extensionOf(name: string): string {
  return extname(name).length <= LONGEST_EXTENSION ? extname(name) : '';
}

/** Joins the two, cutting `stem` between characters to fit. */
function shorten(stem: string, ending: string, mostBytes: number): string {
  const characters = [...stem.slice(0, mostBytes)];
  while (Buffer.byteLength(characters.join('') + ending) > mostBytes) characters.pop();
  return characters.join('') + ending;
}

/** Windows drops trailing dots and spaces. The look-behind keeps the search linear. */
function trimEnd(name: string): string {
  return name.replace(/(?<![\s.])[\s.]+$/, '');
}
