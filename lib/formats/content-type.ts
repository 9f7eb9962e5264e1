import { parseParameters, splitField } from './header-fields';

/** A parsed `Content-Type`. */
export interface ContentType {
  /** In lower case, such as `text/html`. */
  type: string;
  /** By lower-case name, such as `charset`. */
  parameters: Record<string, string>;
}

const MEDIA_TYPE = /^[\w!#$%&'*+.^`|~-]+\/[\w!#$%&'*+.^`|~-]+$/;

/**
 * Follows Fetch's "extract a MIME type": of several, the last valid one wins, and keeps an earlier twin's charset.
 * @internal
 */
export function parseContentType(header: string | undefined): ContentType | undefined {
  if (header === undefined) return undefined;
  if (header === 'application/json') return { type: header, parameters: {} };
  let found: ContentType | undefined;
  let charset: string | undefined;
  for (const value of splitField(header, ',')) {
    const [essence = '', ...rest] = splitField(value, ';');
    const type = essence.toLowerCase();
    if (!MEDIA_TYPE.test(type) || type === '*/*') continue;
    const parameters = parseParameters(rest.filter((part) => part.includes('=') && !part.endsWith('=')));
    if (type !== found?.type) charset = parameters.get('charset');
    else if (charset !== undefined && !parameters.has('charset')) parameters.set('charset', charset);
    found = { type, parameters: Object.fromEntries(parameters) };
  }
  return found;
}
