// The two shapes of `xml()`. Each is built as the document is read, so that no second tree is ever held.
import { TextBuilder } from '../../runtime/text-builder';
import type { XmlNode } from '../xml-parse';

export interface XmlBuilder {
  open(name: string, attributes: Record<string, string>): void;
  /** Only inside the root. One run of text may come in several pieces. */
  text(piece: string): void;
  close(name: string): void;
  readonly result: unknown;
}

type Fields = Record<string, unknown>;

interface OpenElement {
  fields: Fields | undefined;
  text: TextBuilder;
  hasChildren: boolean;
}

/** `<a id="1"><b>x</b></a>` becomes `{ a: { '@id': '1', b: 'x' } }`. */
export class CompactBuilder implements XmlBuilder {
  result: unknown;
  readonly #arrays: ReadonlySet<string>;
  readonly #open: OpenElement[] = [];

  constructor(arrays: ReadonlySet<string>) {
    this.#arrays = arrays;
  }

  open(_: string, attributes: Record<string, string>): void {
    let fields: Fields | undefined;
    for (const name in attributes) (fields ??= {})[`@${name}`] = attributes[name];
    this.#open.push({ fields, text: new TextBuilder(), hasChildren: false });
  }

  text(piece: string): void {
    this.#open.at(-1)!.text.append(piece);
  }

  close(name: string): void {
    const element = this.#open.pop()!;
    const text = element.text.take();
    // White space between elements is layout.
    if (element.fields && (element.hasChildren ? /[^ \t\r\n]/.test(text) : text)) element.fields['#text'] = text;
    const value = element.fields ?? text;
    const parent = this.#open.at(-1);
    if (parent) this.#addChild(parent, name, value);
    else this.result = { [name]: value };
  }

  #addChild(parent: OpenElement, name: string, value: unknown): void {
    const fields = (parent.fields ??= {});
    parent.hasChildren = true;
    if (!Object.hasOwn(fields, name)) setOwn(fields, name, this.#arrays.has(name) ? [value] : value);
    else if (Array.isArray(fields[name])) fields[name].push(value);
    else setOwn(fields, name, [fields[name], value]);
  }
}

/** Builds an {@link XmlNode} for each element. */
export class NodeBuilder implements XmlBuilder {
  /** The root, then the children so far of each open element. */
  readonly #children: XmlNode['children'] = [];
  /** Where each open element's children start. */
  readonly #starts: number[] = [];
  readonly #text = new TextBuilder();
  /** One copy of each name and each indent, where the parser makes one for every tag. */
  readonly #copies = new Map<string, string>();

  get result(): unknown {
    return this.#children[0];
  }

  open(name: string, given: Record<string, string>): void {
    this.#endText();
    const attributes = {};
    for (const key in given) setOwn(attributes, key, given[key]);
    this.#starts.push(this.#children.push({ name: this.#shared(name), attributes, children: [] }));
  }

  text(piece: string): void {
    this.#text.append(piece);
  }

  close(): void {
    this.#endText();
    // An array that grew by `push` would keep room for 16 more.
    const children = this.#children.splice(this.#starts.pop()!);
    (this.#children.at(-1) as XmlNode).children = children;
  }

  #endText(): void {
    const text = this.#text.take();
    if (text) this.#children.push(text.length < 100 && !text.trim() ? this.#shared(text) : text);
  }

  #shared(text: string): string {
    if (!this.#copies.has(text)) this.#copies.set(text, text);
    return this.#copies.get(text)!;
  }
}

/** Assignment would not do for `__proto__`, nor for `toString` once `Object.prototype` is frozen. */
function setOwn(target: Fields, key: string, value: unknown): void {
  if (key in Object.prototype) {
    Object.defineProperty(target, key, { value, enumerable: true, writable: true, configurable: true });
  } else target[key] = value;
}
