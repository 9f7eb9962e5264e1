// Runs saxes over a document, and adds what it lacks: declared entities, a limit on depth, and bounded memory.
import type { SaxesParser } from 'saxes';
import { ResponseTooLargeError } from '../../model/errors';
import { LIMITS } from '../../model/limits';
import { lazy } from '../../runtime/lazy';
import type { XmlBuilder } from './builders';
import { Entities, PREDEFINED } from './entities';

// Surrounds the name of an entity with markup until its place in the text is reached. XML cannot hold this character.
const MARK = '\0';
const SLICE_LENGTH = 64 * 1024;
const EMPTY_COMMENT = '<!---->';

export function readXml(text: string, builder: XmlBuilder): void {
  new XmlReader(builder, new Entities(text.length)).read(text, false);
}

class XmlReader {
  readonly #builder: XmlBuilder;
  readonly #entities: Entities;
  #depth = 0;
  #inStartTag = false;
  /** Whether a tag has ended since the last `<` that was written. */
  #inText = false;

  constructor(builder: XmlBuilder, entities: Entities) {
    this.#builder = builder;
    this.#entities = entities;
  }

  /** `fragment` is for an entity's replacement text. */
  read(text: string, fragment: boolean): void {
    const parser = new (lazy.saxes().SaxesParser)({ xmlns: false, fragment });
    parser.ENTITIES = new Proxy({}, { get: (_, name: string) => this.#resolve(name, fragment) });
    parser.on('doctype', (doctype) => this.#entities.declare(doctype));
    parser.on('opentagstart', () => (this.#inStartTag = true));
    parser.on('opentag', ({ name, attributes }) => this.#open(name, attributes));
    parser.on('closetag', ({ name }) => this.#close(name));
    parser.on('text', (piece) => this.#addText(piece));
    parser.on('cdata', (piece) => this.#addText(piece));
    this.#write(parser, text);
    parser.close();
  }

  /** saxes keeps some 100 bytes for each reference until a run of text ends, so a long run is ended by comments. */
  #write(parser: SaxesParser, text: string): void {
    for (let start = 0, end; start < text.length; start = end) {
      end = text.indexOf('&', start + SLICE_LENGTH);
      if (end < 0) end = text.length;
      const slice = text.slice(start, end);
      const afterMarkup = slice.lastIndexOf('<') + 1;
      if (afterMarkup > 0) {
        parser.write(slice.slice(0, afterMarkup));
        this.#inText = false;
      }
      parser.write(slice.slice(afterMarkup));
      if (afterMarkup === 0 && this.#inText) parser.write(EMPTY_COMMENT).column -= EMPTY_COMMENT.length;
    }
  }

  #open(name: string, attributes: Record<string, string>): void {
    if (++this.#depth > LIMITS.documentDepth) {
      throw new ResponseTooLargeError(`the XML nests deeper than ${LIMITS.documentDepth} levels`);
    }
    this.#inStartTag = false;
    this.#inText = true;
    this.#builder.open(name, attributes);
  }

  #close(name: string): void {
    this.#depth--;
    this.#inText = true;
    this.#builder.close(name);
  }

  #addText(text: string): void {
    if (this.#depth === 0) return;
    // The search also makes V8 join the pieces that saxes built the text from, which frees them.
    if (!text.includes(MARK)) return this.#builder.text(text);
    for (const [at, piece] of text.split(MARK).entries()) {
      if (at % 2 === 0) this.#builder.text(piece);
      else this.read(this.#entities.replacementOf(piece), true);
    }
    this.#inText = false;
  }

  /** `undefined` leaves the error to saxes. A use inside another entity was counted with that one. */
  #resolve(name: string, isCounted: boolean): string | undefined {
    if (Object.hasOwn(PREDEFINED, name)) return PREDEFINED[name];
    if (/[\s<&"']/.test(name)) return undefined;
    if (!isCounted) this.#entities.count(name);
    if (!this.#entities.hasMarkup(name)) return this.#entities.expand(name, this.#inStartTag);
    if (this.#inStartTag) throw new Error(`the entity &${name}; holds "<", which an attribute cannot`);
    return MARK + name + MARK;
  }
}
