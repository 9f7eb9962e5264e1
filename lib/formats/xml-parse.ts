import { ResponseTooLargeError } from '../model/errors';
import { LIMITS } from '../model/limits';
import { lazy } from '../runtime/lazy';

/** An element, as `xml({ preserveOrder: true })` gives it. Text is a string among the children. */
export interface XmlNode {
  name: string;
  attributes: Record<string, string>;
  children: (XmlNode | string)[];
}

/** How `xml()` shapes a document. */
export interface XmlOptions {
  /** Element names that always give a list, even when there is one. */
  arrays?: readonly string[] | undefined;
  /** Gives the root {@link XmlNode}, for mixed content. */
  preserveOrder?: boolean | undefined;
}

/** Throws on malformed input. saxes reads no DTD, so no entity is fetched or expanded. @internal */
export function parseXml(text: string, { arrays, preserveOrder }: XmlOptions): unknown {
  const root = parseTree(text);
  return preserveOrder ? root : { [root.name]: simplify(root, new Set(arrays)) };
}

function parseTree(text: string): XmlNode {
  const document: XmlNode = { name: '', attributes: {}, children: [] };
  const open = [document];
  const addText = (piece: string): void => {
    if (open.length === 1) return;
    const { children } = open.at(-1)!;
    if (typeof children.at(-1) === 'string') children.push((children.pop() as string) + piece);
    else if (piece) children.push(piece);
  };
  const parser = new (lazy.saxes().SaxesParser)({ xmlns: false });
  parser.on('opentag', ({ name, attributes }) => {
    if (open.length > LIMITS.documentDepth) {
      throw new ResponseTooLargeError(`the XML nests deeper than ${LIMITS.documentDepth} levels`);
    }
    const node = { name, attributes: { ...attributes }, children: [] };
    open.at(-1)!.children.push(node);
    open.push(node);
  });
  parser.on('closetag', () => open.pop());
  parser.on('text', addText);
  parser.on('cdata', addText);
  // Templates often leave a blank line above the declaration; nothing is lost by passing it.
  parser.write(text.trimStart()).close();
  return document.children[0] as XmlNode;
}

function simplify({ attributes, children }: XmlNode, arrays: ReadonlySet<string>): unknown {
  const elements = new Map<string, unknown[]>();
  let text = '';
  for (const child of children) {
    if (typeof child === 'string') text += child;
    else {
      if (!elements.has(child.name)) elements.set(child.name, []);
      elements.get(child.name)!.push(simplify(child, arrays));
    }
  }
  const entries = Object.entries(attributes).map(([name, value]): [string, unknown] => [`@${name}`, value]);
  if (entries.length === 0 && elements.size === 0) return text;
  for (const [name, all] of elements) entries.push([name, all.length > 1 || arrays.has(name) ? all : all[0]]);
  // White space between elements is layout.
  if (elements.size > 0 ? /[^ \t\r\n]/.test(text) : text) entries.push(['#text', text]);
  return Object.fromEntries(entries);
}
