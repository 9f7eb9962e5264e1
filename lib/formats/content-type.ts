import { readQuoted } from './header-fields';

/** A parsed `Content-Type`. */
export interface ContentType {
  /** In lower case, such as `text/html`. */
  type: string;
  /** By lower-case name, such as `charset`. */
  parameters: Record<string, string>;
}

// Nearly every header, read in one step.
const USUAL = /^([a-z]+\/[a-z.+-]+)(?:; ?charset=([\w-]+))?$/;
const MEDIA_TYPE = /^[ \t]*([\w!#$%&'*+.^`|~-]+\/[\w!#$%&'*+.^`|~-]+)[ \t]*(?=;|$)/;
const PARAMETER_NAME = /^[ \t]*([\w!#$%&'*+.^`|~-]+)$/;

/**
 * Follows Fetch's "extract a MIME type": of several, the last valid one wins.
 * It keeps the charset of an earlier one of the same type.
 * @internal
 */
export function parseContentType(header: string | undefined): ContentType | undefined {
  if (header === undefined) return undefined;
  const usual = USUAL.exec(header);
  if (usual) return { type: usual[1]!, parameters: usual[2] ? { charset: usual[2] } : {} };
  let found: ContentType | undefined;
  let charset: string | undefined;
  for (const value of valuesOf(header)) {
    const type = MEDIA_TYPE.exec(value)?.[1]!.toLowerCase();
    if (!type || type === '*/*') continue;
    const parameters = parametersOf(value);
    if (type !== found?.type) charset = parameters.get('charset');
    else if (charset !== undefined && !parameters.has('charset')) parameters.set('charset', charset);
    found = { type, parameters: Object.fromEntries(parameters) };
  }
  return found;
}

function valuesOf(header: string): string[] {
  const values: string[] = [];
  for (let start = 0, at = 0; at <= header.length;) {
    if (header[at] === '"') at = readQuoted(header, at).end;
    else if (at < header.length && header[at] !== ',') at++;
    else {
      values.push(trimEnd(header.slice(start, at)));
      start = ++at;
    }
  }
  return values;
}

// Stricter than other headers' parameters: a quote counts only at a value's start (MIME Sniffing §4.4).
function parametersOf(text: string): Map<string, string> {
  const parameters = new Map<string, string>();
  for (let at = text.indexOf(';'); at >= 0; at = text.indexOf(';', at)) {
    let start = at + 1;
    while (start < text.length && text[start] !== '=' && text[start] !== ';') start++;
    const name = PARAMETER_NAME.exec(text.slice(at + 1, start))?.[1]!.toLowerCase();
    at = start;
    if (text[start++] !== '=') continue;
    const quoted = text[start] === '"' ? readQuoted(text, start) : undefined;
    at = quoted?.end ?? text.indexOf(';', start);
    if (at < 0) at = text.length;
    const value = quoted?.value ?? trimEnd(text.slice(start, at));
    if (name && (quoted || value) && !parameters.has(name)) parameters.set(name, value);
  }
  return parameters;
}

// The built-in one also takes U+00A0, which here is a byte of some character.
function trimEnd(text: string): string {
  let end = text.length;
  while (text[end - 1] === ' ' || text[end - 1] === '\t') end--;
  return text.slice(0, end);
}
