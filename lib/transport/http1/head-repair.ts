// Rewrites the odd response heads that curl and browsers read into ones that Node's strict parser takes.
// Its lenient mode is no way out: that also takes a cut or misframed body for a whole one.
import { TOKEN } from '../../model/header-map';
import { notHttp } from '../network-errors';

// What a careless server leaves before its status line; browsers skip as much.
const LITTER = /^[\0\t\r \xef\xbb\xbf]{1,4}/;
const STATUS_LINE = /^HTTP\/(\d)(?:\.(\d))?[ \t]+([1-9]\d\d)(?!\d)[ \t]*(.*)$/is;
// eslint-disable-next-line no-control-regex -- these are what it looks for
const CONTROLS = /[\0-\x08\n-\x1f\x7f]/g;
const OTHER_FIELDS = String.raw`(?:(?!content-length:|transfer-encoding:)[\w-]+:[\t\x20-\x7e\x80-\xff]*\r\n)*`;
const FRAMING = String.raw`(?:content-length: \d+|transfer-encoding: (chunked))\r\n`;
const PLAIN_HEAD = new RegExp(
  String.raw`^(HTTP)/1\.[01] [2-9]\d\d [\x20-\x7e]*\r\n${OTHER_FIELDS}(?:${FRAMING}${OTHER_FIELDS})?\r\n`,
  'i',
);
const COMPRESSION = /^(?:(?:x-)?(?:gzip|compress)|deflate|br|zstd)$/;

type Field = [name: string, value: string];

export interface Head {
  text: string;
  /** What comes after it. */
  next: 'head' | 'chunks' | 'bytes';
  /** Whether it was framed twice, so that whatever follows on the connection is suspect (RFC 9112 §6.3). */
  ambiguous: boolean;
}

/** The head that `text` starts with, if all of it is there and it needs no repair. */
export function plainHead(text: string): Head | undefined {
  const match = PLAIN_HEAD.exec(text);
  return match?.[1] === 'HTTP' ? { text: match[0], next: match[2] ? 'chunks' : 'bytes', ambiguous: false } : undefined;
}

/** Refuses another protocol's greeting at once, since it may never end its line. */
export function checkOpening(text: string): void {
  const opening = text.replace(LITTER, '').slice(0, 5).toUpperCase();
  if (opening !== '\n' && !'HTTP/'.startsWith(opening)) throw notHttp('check the scheme and the port');
}

/** What cannot be mended without guessing where the body ends is left for the parser to refuse. */
export function repairHead(lines: readonly string[]): Head {
  const plain = plainHead(`${lines.join('\r\n')}\r\n\r\n`);
  if (plain) return plain;

  const status = STATUS_LINE.exec(lines[0]!.replace(LITTER, ''));
  if (!status) throw notHttp('its first line has no status code');
  const [, major, minor = '0', code = '', reason = ''] = status;
  // Node would apply an interim response's version and "Connection: close" to the connection.
  if (code < '200' && code !== '101') return { text: `HTTP/1.1 ${code} \r\n\r\n`, next: 'head', ambiguous: false };
  const version = `${major}.${minor}` > '1.0' ? '1.1' : '1.0';
  const all = fieldsOf(lines.slice(1));

  const labels = listOf(all, 'transfer-encoding');
  const chunked = labels.includes('chunked');
  // As in browsers, a label that means nothing does not displace the length, and chunks are always the outer layer.
  const codings = [...labels.filter((label) => COMPRESSION.test(label)), ...(chunked ? ['chunked'] : [])];
  const lengths = new Set(listOf(all, 'content-length').map((length) => length.replace(/^\+?0*(?=\d)|;$/g, '')));
  const fields = all.filter(([name]) => !/^(?:content-length|transfer-encoding)$/i.test(name));
  if (codings.length > 0) fields.push(['Transfer-Encoding', codings.join(', ')]);
  // One that is no number, such as -1, leaves the body to run to the close (Fetch, "extract a length").
  else if (lengths.size > 1 || /^\d+$/.test([...lengths].join()))
    for (const length of lengths) fields.push(['Content-Length', length]);

  const written = fields.map(([name, value]) => `${name}: ${value}\r\n`).join('');
  return {
    text: `HTTP/${version} ${code} ${reason.replace(CONTROLS, ' ')}\r\n${written}\r\n`,
    next: chunked ? 'chunks' : 'bytes',
    ambiguous: labels.length > 0 && lengths.size > 0,
  };
}

function fieldsOf(lines: readonly string[]): Field[] {
  const fields: Field[] = [];
  let last: Field | undefined;
  for (const line of lines) {
    // A folded line continues the one before (RFC 9112 §5.2).
    if (/^[ \t]/.test(line)) {
      if (last) last[1] += ` ${line.replace(/^[ \t]+/, '')}`;
      continue;
    }
    const colon = line.indexOf(':');
    const name = line.slice(0, Math.max(colon, 0)).trimEnd();
    last = TOKEN.test(name) ? [name, line.slice(colon + 1)] : undefined;
    if (last) fields.push(last);
  }
  return fields.flatMap(([name, value]): Field[] => {
    const mended = value.replace(CONTROLS, ' ');
    // Browsers ignore such a cookie, rather than send back a changed one.
    return mended !== value && name.toLowerCase() === 'set-cookie' ? [] : [[name, mended]];
  });
}

/** The items of a header that may be repeated, or be a list. */
function listOf(fields: readonly Field[], lowerName: string): string[] {
  const items = fields.flatMap(([name, value]) => (name.toLowerCase() === lowerName ? value.split(',') : []));
  return items.map((item) => item.trim().toLowerCase()).filter(Boolean);
}
