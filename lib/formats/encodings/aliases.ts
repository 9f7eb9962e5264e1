// The names that Windows, Java, Python, iconv and databases give to encodings, where the Encoding standard has others.
import { lazy } from '../../runtime/lazy';

/** By the standard's name. Labels are matched in the form that `compact` gives. */
const ALIASES: Record<string, RegExp> = {
  'utf-8': /^(?:utf8(?:sig|bom|n|mb[34])?|al32utf8|cp65001)$/,
  'utf-16le': /^(?:utf16(?:le)?|ucs2(?:le)?|unicodelittle(?:unmarked)?|cp1200)$/,
  'utf-16be': /^(?:utf16be|ucs2be|unicodebig(?:unmarked)?|cp1201)$/,
  shift_jis: /^(?:cp(?:932|943c?|31j)|shiftjis|sjis(?:win|open)?|mskanji|pck)$/,
  'euc-jp': /^(?:eucjp(?:ms|win|linux)?|ujis|cp[25][01]932)$/,
  'iso-2022-jp': /^(?:iso2022jp(?:ms)?|jis|cp5022[012])$/,
  'euc-kr': /^(?:cp(?:51)?949|euckr|uhc|ksx1001|ksc5601(?:1987)?)$/,
  gbk: /^(?:cp936|gbk|euccn|gb2312(?:80|1980)?)$/,
  gb18030: /^(?:cp54936|gb18030(?:20\d\d)?)$/,
  big5: /^(?:cp950(?:hkscs)?|big5(?:hkscs|tw)?|bigfive)$/,
  'windows-874': /^(?:cp874|tis620(?:\d+)?)$/,
  'windows-1252': /^(?:us7?ascii|iso646us|cp20127|(?:iso)?latin1?|(?:iso|cp)8859|we8(?:mswin1252|iso8859p1))$/,
  ibm866: /^cp866$/,
  'koi8-r': /^(?:koi8r|cp20866)$/,
  'koi8-u': /^(?:koi8u|cp21866)$/,
  macintosh: /^(?:macroman|cp10000)$/,
  'x-mac-cyrillic': /^(?:mac(?:cyrillic|ukraine)|cp10007)$/,
  'iso-8859-13': /^latin7$/,
  'iso-8859-14': /^latin8$/,
  'iso-8859-15': /^latin9$/,
  'iso-8859-16': /^(?:latin10|iso885916)$/,
};

// Real encodings that are left over: DOS, EBCDIC and Mac code pages, and some national ones.
const UNSUPPORTED =
  /^(?:cp\d+|ebcdic.+|mac.+|cspc.+|utf32.*|ucs4.*|euctw|johab|viscii|tcvn.*|armscii.*|koi8t|(?:hp)?roman8)$/;

export function encodingOfAlias(label: string): string | undefined {
  const name = compact(label);
  const listed = Object.keys(ALIASES).find((encoding) => ALIASES[encoding]!.test(name));
  return listed ?? lazy.encodings().normalizeEncoding(name.replace(/^(?:8859|cp2859)(?=\d)/, 'iso8859')) ?? undefined;
}

/** Whether an unknown label names an encoding, unlike `none` or `binary`. */
export function namesAnEncoding(label: string): boolean {
  return UNSUPPORTED.test(compact(label));
}

/** `x-windows-949`, `MS949` and `'949'` all give `cp949`. */
function compact(label: string): string {
  return label
    .toLowerCase()
    .replace(/^(['"])(.*)\1$/, '$2')
    .replace(/^x-|[-_ .:,]/g, '')
    .replace(/^(?:windows|win|ms|(?:cs)?ibm|dos|oem|ansi|codepage)(?=\d)|^(?=\d{3,4}$)/, 'cp');
}
