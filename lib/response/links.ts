import { parseParameters, splitField } from '../formats/header-fields';
import { headerToText } from '../formats/header-text';
import { urlFromHeader } from '../url';

/** One entry of a `Link` header, with its other parameters by lower-case name. */
export interface Link {
  /** Absolute. */
  url: string;
  rel: string;
  [parameter: string]: string | undefined;
}

/** By lower-case relation; the first of a relation wins, and malformed entries are left out (RFC 8288). @internal */
export function parseLinks(lines: readonly string[], base: string): Record<string, Link | undefined> {
  const links = new Map<string, Link>();
  for (const entry of lines.flatMap((line) => splitField(line, ','))) {
    const [target = '', ...rest] = splitField(entry, ';');
    const reference = urlFromHeader(target.slice(1, -1));
    if (!target.startsWith('<') || !target.endsWith('>') || !URL.canParse(reference, base)) continue;
    const parameters = parseParameters(rest.map(headerToText));
    const rel = parameters.get('rel') ?? '';
    const link = { ...Object.fromEntries(parameters), url: new URL(reference, base).href, rel };
    for (const name of rel.toLowerCase().split(/\s+/)) if (name && !links.has(name)) links.set(name, link);
  }
  return Object.fromEntries(links);
}
