// Rewrites the odd response heads that curl and browsers read into ones that Node's strict parser takes.
// Its lenient mode is no way out: that also takes a cut or misframed body for a whole one.
import { TOKEN } from '../header-map';

const STATUS_LINE = /^HTTP\/(\d)(?:\.(\d))?[ \t]+(\d{3})(?:[ \t]+(.*))?$/is;
// eslint-disable-next-line no-control-regex -- these are what it looks for
const CONTROLS = /[\0-\x08\n-\x1f\x7f]/g;
const WELL_FORMED = /^HTTP\/1\.[01] [2-9]\d\d [\x20-\x7e]*(?:\r\n[\w-]+:[\t\x20-\x7e\x80-\xff]*)*$/;
const FRAMING = /\n(?:content-length|transfer-encoding):[^\r]*/gi;
const PLAIN_FRAMING = /^\n(?:content-length: \d+|transfer-encoding: chunked)$/i;

type Field = [name: string, value: string];

export interface Head {
  text: string;
  /** What comes after it. */
  next: 'head' | 'chunks' | 'bytes';
  /** Whether it was framed twice, so that whatever follows on the connection is suspect (RFC 9112 §6.3). */
  ambiguous: boolean;
}

/** What follows a head that needs no repair, or `undefined` if it may need one. */
export function afterPlainHead(head: string): Head['next'] | undefined {
  if (!WELL_FORMED.test(head)) return undefined;
  const framing = head.match(FRAMING);
  if (!framing) return 'bytes';
  if (framing.length > 1 || !PLAIN_FRAMING.test(framing[0])) return undefined;
  return framing[0][1] === 'c' || framing[0][1] === 'C' ? 'bytes' : 'chunks';
}

/** What cannot be mended without guessing where the body ends is left for the parser to refuse. */
export function repairHead([statusLine = '', ...lines]: readonly string[]): Head {
  const status = STATUS_LINE.exec(statusLine);
  if (!status) return { text: `${statusLine}\r\n\r\n`, next: 'bytes', ambiguous: true };
  const [, major, minor = '0', code = '', reason = ''] = status;
  const version = `${major}.${minor}` > '1.0' ? '1.1' : '1.0';
  const all = fieldsOf(lines);

  const codings = listOf(all, 'transfer-encoding').filter((coding) => coding !== 'identity');
  const lengths = listOf(all, 'content-length');
  const fields = all.filter(([name]) => !/^(?:content-length|transfer-encoding)$/i.test(name));
  if (codings.length > 0) fields.push(['Transfer-Encoding', codings.join(', ')]);
  else for (const length of lengths) fields.push(['Content-Length', length]);

  const written = fields.map(([name, value]) => `${name}: ${value}\r\n`).join('');
  return {
    text: `HTTP/${version} ${code} ${reason.replace(CONTROLS, ' ')}\r\n${written}\r\n`,
    next: code.startsWith('1') && code !== '101' ? 'head' : codings.at(-1) === 'chunked' ? 'chunks' : 'bytes',
    ambiguous: codings.length > 0 && lengths.length > 0,
  };
}

function fieldsOf(lines: readonly string[]): Field[] {
  const fields: Field[] = [];
  let last: Field | undefined;
  for (const line of lines) {
    const text = line.replace(CONTROLS, ' ');
    // A folded line continues the one before (RFC 9112 §5.2).
    if (/^[ \t]/.test(line)) {
      if (last) last[1] += ` ${text.replace(/^[ \t]+/, '')}`;
      continue;
    }
    const colon = text.indexOf(':');
    const name = text.slice(0, Math.max(colon, 0)).trimEnd();
    last = TOKEN.test(name) ? [name, text.slice(colon + 1)] : undefined;
    if (last) fields.push(last);
  }
  return fields;
}

/** The distinct items of a header that may be repeated, or be a list. */
function listOf(fields: readonly Field[], lowerName: string): string[] {
  const items = fields.flatMap(([name, value]) => (name.toLowerCase() === lowerName ? value.split(',') : []));
  return [...new Set(items.map((item) => item.trim().toLowerCase()))].filter(Boolean);
}
