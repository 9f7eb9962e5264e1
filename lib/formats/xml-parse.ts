import { CompactBuilder, NodeBuilder } from './xml-reader/builders';
import { readXml } from './xml-reader/read';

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

/** Throws on malformed input. @internal */
export function parseXml(text: string, { arrays, preserveOrder }: XmlOptions): unknown {
  const builder = preserveOrder ? new NodeBuilder() : new CompactBuilder(new Set(arrays));
  // Templates often leave a blank line above the declaration; nothing is lost by skipping it.
  readXml(text.trimStart(), builder);
  return builder.result;
}
