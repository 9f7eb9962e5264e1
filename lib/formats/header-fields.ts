// The syntax that many header fields share (RFC 9110 §5.6): lists, parameters and quoted strings. Parsing is lenient,
// and takes linear time.

/** Splits at `separator`, except inside a quoted string or a leading `<…>`. */
export function splitField(text: string, separator: ',' | ';'): string[] {
  const parts: string[] = [];
  let start = 0;
  let blank = true;
  let closer = '';
  for (let at = 0; at < text.length; at++) {
    const char = text[at];
    if (closer) {
      if (char === closer) closer = '';
      else if (char === '\\' && closer === '"') at++;
    } else if (char === separator) {
      parts.push(text.slice(start, at).trim());
      start = at + 1;
      blank = true;
    } else if (char !== ' ' && char !== '\t') {
      if (char === '"') closer = '"';
      else if (char === '<' && blank) closer = '>';
      blank = false;
    }
  }
  parts.push(text.slice(start).trim());
  return parts;
}

/** Reads `name=value` parts. Names are lower-cased, values unquoted, and the first of a name wins. */
export function parseParameters(parts: readonly string[]): Map<string, string> {
  const parameters = new Map<string, string>();
  for (const part of parts) {
    const equals = part.indexOf('=');
    const name = (equals < 0 ? part : part.slice(0, equals)).trim().toLowerCase();
    if (name && !parameters.has(name)) parameters.set(name, equals < 0 ? '' : unquote(part.slice(equals + 1).trim()));
  }
  return parameters;
}

export function quote(text: string): string {
  return `"${text.replace(/["\\]/g, '\\$&')}"`;
}

/** The quoted string that opens at `start`, and the index after it. One that is never closed runs to the end. */
export function readQuoted(text: string, start: number): { value: string; end: number } {
  let end = start + 1;
  while (end < text.length && text[end] !== '"') end += text[end] === '\\' ? 2 : 1;
  return { value: text.slice(start + 1, end).replace(/\\(.)/gs, '$1'), end: Math.min(end + 1, text.length) };
}

function unquote(text: string): string {
  return text.startsWith('"') ? readQuoted(text, 0).value : text;
}
