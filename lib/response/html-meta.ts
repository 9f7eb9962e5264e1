// Finds an HTML document's <meta> charset (HTML §13.2.3.2, "prescan a byte stream").

export interface Sniffed {
  /** `undefined` if nothing says. */
  encoding: string | undefined;
  /** Whether more bytes would change nothing, so that a live stream need not wait for them. */
  final: boolean;
}

/** A declaration counts anywhere this near the start. Browsers read on while they are in the head, and so do we. */
export const PRESCAN_LENGTH = 1024;

const SPACE = '\\t\\n\\f\\r ';
const TAG_NAME = new RegExp(`<(meta(?=/)|/?[a-z][^${SPACE}>]*)`, 'iy');
const VALUE = `"([^"]*)"?|'([^']*)'?|([^${SPACE}>]*)`;
const ATTRIBUTE = new RegExp(
  `[${SPACE}/]*(?:>|([^${SPACE}/>][^${SPACE}/>=]*)(?:[${SPACE}]*=[${SPACE}]*(?:${VALUE}))?)`,
  'y',
);
const CHARSET = new RegExp(`charset[${SPACE}]*=[${SPACE}]*(?:"([^"]*)"|'([^']*)'|([^${SPACE};]*))`);
const HEAD_TAG = /^(?:html|head|\/?(?:base|link|meta|noscript|script|style|title))\/?$/;
const RAW_TEXT_TAG = /^(?:noscript|script|style|title)$/;

interface Tag {
  /** With its slash, for an end tag. */
  name: string;
  attributes: Map<string, string>;
  end: number;
}

/** `start` has one character for each byte. A label that `encodingOf` does not know is skipped. */
export function sniffMeta(start: string, encodingOf: (label: string | undefined) => string | undefined): Sniffed {
  const text = start.toLowerCase();
  let inHead = !/^\s*[^\s<]/.test(text);
  let rawTextEnd = 0;
  for (let at = text.indexOf('<'); at >= 0; at = text.indexOf('<', at)) {
    if (at >= PRESCAN_LENGTH && !inHead) break;
    // Past the prescan a browser's parser finds the tag, and it does not take a script's text for markup.
    if (at >= PRESCAN_LENGTH && at < rawTextEnd) {
      at = rawTextEnd;
      continue;
    }
    const tag = readTag(text, at);
    const encoding = tag?.name === 'meta' ? encodingOf(labelOfMeta(tag.attributes)) : undefined;
    if (encoding) return { encoding: encoding === 'x-user-defined' ? 'windows-1252' : encoding, final: true };
    const end = tag?.end ?? afterOtherMarkup(text, at);
    if (end === Infinity && at < PRESCAN_LENGTH) return { encoding: undefined, final: false };
    if (tag && end < Infinity && at >= rawTextEnd) {
      inHead &&= HEAD_TAG.test(tag.name);
      if (RAW_TEXT_TAG.test(tag.name)) rawTextEnd = find(text, `</${tag.name}`, end);
    }
    at = end;
  }
  return { encoding: undefined, final: !inHead && text.length >= PRESCAN_LENGTH };
}

/** A tag that the text cuts off has no attributes, and no end. */
function readTag(text: string, at: number): Tag | undefined {
  TAG_NAME.lastIndex = at;
  const name = TAG_NAME.exec(text)?.[1];
  if (!name) return undefined;
  const attributes = new Map<string, string>();
  ATTRIBUTE.lastIndex = TAG_NAME.lastIndex;
  for (let match = ATTRIBUTE.exec(text); match; match = ATTRIBUTE.exec(text)) {
    const [, key, double, single, bare = ''] = match;
    if (!key) return { name, attributes, end: ATTRIBUTE.lastIndex };
    if (!attributes.has(key)) attributes.set(key, double ?? single ?? bare);
  }
  return { name, attributes: new Map(), end: Infinity };
}

function afterOtherMarkup(text: string, at: number): number {
  if (text.startsWith('<!--', at)) return find(text, '-->', at + 2);
  return '!/?'.includes(text.charAt(at + 1)) ? find(text, '>', at) : at + 1;
}

function find(text: string, wanted: string, from: number): number {
  const at = text.indexOf(wanted, from);
  return at < 0 ? Infinity : at;
}

function labelOfMeta(attributes: ReadonlyMap<string, string>): string | undefined {
  const content = attributes.get('http-equiv') === 'content-type' ? attributes.get('content') : undefined;
  const [, double, single, bare] = CHARSET.exec(content ?? '') ?? [];
  return attributes.get('charset') ?? double ?? single ?? bare;
}
