// A prepared request written out for people: as HTTP text, or as a curl command.
import { isUtf8 } from 'node:buffer';
import { headerToText } from '../formats/header-text';
import { HIDDEN, looksSecret, redactHeader, redactQuery, redactUrl } from '../redact';
import type { Part } from './body-part';
import type { PreparedRequest } from './prepared-request';

// Linux refuses one argument of more than 128 KiB.
const LONGEST_ARGUMENT = 100_000;

export function describeAsHttp(request: PreparedRequest, redact: boolean): string {
  const { host, path } = request.target;
  const lines = headersOf(request, redact).map(([name, value]) => `${name}: ${value}`);
  if (!request.headers.has('Host')) lines.unshift(`Host: ${host}`);
  const body = partsOf(request, redact).map((part) => {
    if (isText(part)) return part.toString();
    return `<${Buffer.isBuffer(part) ? `${part.length} bytes` : (part.path ?? 'stream')}>`;
  });
  const target = redact ? redactUrl(path, isSecretKey) : path;
  return [`${request.method} ${target} HTTP/1.1`, ...lines, '', body.join('')].join('\r\n');
}

export function describeAsCurl(request: PreparedRequest, redact: boolean): string {
  const { method, headers, body, target } = request;
  const url = target.origin + target.path;
  const words = ['curl'];
  if (method === 'HEAD') words.push('--head');
  else if (method !== (body ? 'POST' : 'GET')) words.push('-X', quote(method));
  if (/[[\]{}]/.test(url)) words.push('--globoff');
  words.push(quote(redact ? redactUrl(url, isSecretKey) : url));

  for (const [name, value] of headersOf(request, redact)) {
    // curl counts the body itself, and sends "Name;" as an empty header.
    if (!body || name.toLowerCase() !== 'content-length')
      words.push('-H', header(value ? `${name}: ${value}` : `${name};`));
  }
  const added = ['User-Agent', 'Accept', ...(body ? ['Content-Type'] : [])];
  for (const name of added) if (!headers.has(name)) words.push('-H', quote(`${name}:`));
  if (/gzip|br/.test(headers.get('Accept-Encoding') ?? '')) words.push('--compressed');
  if (!body) return words.join(' ');

  const parts = partsOf(request, redact);
  const [only] = parts;
  if (parts.length === 1 && isText(only!) && only.length < LONGEST_ARGUMENT) {
    return [...words, '--data-raw', quote(only.toString())].join(' ');
  }
  const command = [...words, '--data-binary', '@-'].join(' ');
  const sources = parts.map((part) =>
    Buffer.isBuffer(part) ? printf(part) : part.path ? `cat ${quote(part.path)}` : 'cat',
  );
  const note = sources.includes('cat') ? ' # the body holds a stream: give its bytes on standard input' : '';
  return `{ ${sources.join('; ')}; } | ${command}${note}`;
}

function isSecretKey(key: string): boolean {
  return looksSecret(key.replace(/%5[bd]/gi, ' '));
}

function headersOf({ headers, sensitive }: PreparedRequest, redact: boolean): [string, string][] {
  return headers.raw().map(([name, value]) => [name, redact ? redactHeader(name, value, sensitive) : value]);
}

function isText(part: Part): part is Buffer {
  return Buffer.isBuffer(part) && isUtf8(part) && !part.includes(0);
}

function partsOf({ body, headers }: PreparedRequest, redact: boolean): readonly Part[] {
  const parts: Part[] = [];
  for (const part of body === undefined ? [] : Buffer.isBuffer(body) ? [body] : body.parts) {
    const last = parts.at(-1);
    if (Buffer.isBuffer(part) && Buffer.isBuffer(last)) parts[parts.length - 1] = Buffer.concat([last, part]);
    else parts.push(part);
  }
  if (!redact) return parts;
  const type = headers.get('Content-Type') ?? '';
  return parts.map((part) =>
    Buffer.isBuffer(part) ? Buffer.from(redactBody(part.toString('latin1'), type), 'latin1') : part,
  );
}

/** Hides the fields whose names look secret. */
function redactBody(text: string, type: string): string {
  if (/^multipart/i.test(type)) {
    const field = /(; name="([^"\r\n]*)"\r\n\r\n).*?(?=\r\n--|$)/gs;
    return text.replace(field, (all, head: string, name: string) => (looksSecret(name) ? head + HIDDEN : all));
  }
  if (/^\s*[[{]/.test(text)) return redactJson(text);
  if (/^\s*</.test(text)) {
    const leaf = /(<([\w:.-]+)(?:\s[^<>]*)?>)[^<]+(?=<\/)/g;
    const attribute = /(\s([\w:.-]+)=)"[^"<]*"/g;
    return text
      .replace(leaf, (all, tag: string, name: string) => (looksSecret(name) ? tag + HIDDEN : all))
      .replace(attribute, (all, start: string, name: string) => (looksSecret(name) ? `${start}"${HIDDEN}"` : all));
  }
  return /urlencoded/i.test(type) ? redactQuery(text, isSecretKey) : text;
}

function redactJson(text: string): string {
  let changed = false;
  const hide = (key: string, value: unknown): unknown => (looksSecret(key) && (changed = true) ? HIDDEN : value);
  try {
    const redacted = JSON.stringify(JSON.parse(text), hide);
    return changed ? redacted : text;
  } catch {
    return text;
  }
}

function quote(text: string): string {
  return /^[A-Z]+$/.test(text) ? text : `'${text.replaceAll("'", String.raw`'\''`)}'`;
}

function header(line: string): string {
  const bytes = Buffer.from(line, 'latin1');
  return isUtf8(bytes) ? quote(headerToText(line)) : `"$(${printf(bytes)})"`;
}

function printf(bytes: Buffer): string {
  const octal = (char: string): string => `\\${char.charCodeAt(0).toString(8).padStart(3, '0')}`;
  // A leading "-" would be read as an option.
  return `printf '${bytes.toString('latin1').replace(/^-|[^\x20-\x7e]|[%'\\]/g, octal)}'`;
}
