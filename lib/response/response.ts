import type { StandardSchemaV1 } from '@standard-schema/spec';
import { constants } from 'node:buffer';
import { guessEncoding } from '../formats/text';
import type { XmlNode, XmlOptions } from '../formats/xml-parse';
import { ResponseTooLargeError } from '../model/errors';
import { toPath } from '../model/file-path';
import { HeaderMap } from '../model/header-map';
import { parseUrl } from '../model/url';
import { PreparedRequest } from '../request/prepared-request';
import { BaseResponse, type Head } from './base-response';
import { unavailable } from './body/body-errors';
import { saveFile } from './body/save-file';
import { decodeBody, sniffEncoding } from './charset';
import { isSchema, jsonOf, validated, xmlOf, type JsonOptions } from './parse-body';
import { parseResponseInit, type ResponseInit } from './response-init';

/** A response with its whole body in memory: read it as often as you like, in any form. */
export class Response extends BaseResponse {
  /** Or the reason there is none. */
  #body: Buffer | string;
  readonly #length: number;

  /** @internal */
  constructor(head: Head, body: Buffer | string) {
    super(head);
    this.#body = body;
    this.#length = typeof body === 'string' ? 0 : body.length;
  }

  /** Builds a response by hand. Returned from a hook or an auth scheme, it takes on the call's URL and request. */
  static from(init: ResponseInit = {}): Response {
    const { body, ...status } = parseResponseInit(init);
    const request = new PreparedRequest('GET', parseUrl('http://localhost/'), new HeaderMap(), undefined);
    const unsent = { rawResponse: undefined, connection: undefined, callStart: 0, hopStart: 0, headersAt: 0, endAt: 0 };
    return new Response({ ...status, ...unsent, request, httpVersion: '1.1', history: [], encoding: undefined }, body);
  }

  override get length(): number {
    return this.#length;
  }

  /** The body, decompressed. This is the response's own buffer, not a copy. */
  bytes(): Buffer {
    if (typeof this.#body === 'string') throw this.nameRequestIn(unavailable(this.#body));
    return this.#body;
  }

  /** The text, by `encoding`, byte-order mark, header charset or the document's own word; else UTF-8 or windows-1252. */
  string(): string {
    const bytes = this.bytes();
    try {
      return decodeBody(bytes, this.contentType, this.head.encoding);
    } catch (cause) {
      if (bytes.length <= constants.MAX_STRING_LENGTH) throw this.nameRequestIn(cause);
      throw this.nameRequestIn(new ResponseTooLargeError('the body is too long for a string. Use bytes()', { cause }));
    }
  }

  /** The same as `string()`. */
  text(): string {
    return this.string();
  }

  /** Parses the body and checks it against a Standard Schema (zod, valibot…), which gives the type. */
  json<Schema extends StandardSchemaV1>(schema: Schema, options?: JsonOptions): StandardSchemaV1.InferOutput<Schema>;
  /** Parses the body. `T` is your word for what it holds, and is not checked. */
  json<T = unknown>(options?: JsonOptions): T;
  json(first?: StandardSchemaV1 | JsonOptions, options?: JsonOptions): unknown {
    const text = this.string();
    try {
      if (first === undefined || !isSchema(first)) return jsonOf(text, this, first);
      return validated(first['~standard'].validate(jsonOf(text, this, options)));
    } catch (error) {
      throw this.nameRequestIn(error);
    }
  }

  /** Parses the body into its root node, with text and elements in order. */
  xml<T = XmlNode>(options: XmlOptions & { preserveOrder: true }): T;
  /** Parses the body: `<a id="1"><b>x</b></a>` is `{ a: { '@id': '1', b: 'x' } }`. Values stay strings. */
  xml<T = unknown>(options?: XmlOptions): T;
  xml(options?: XmlOptions): unknown {
    const text = this.string();
    try {
      return xmlOf(text, this, options);
    } catch (error) {
      throw this.nameRequestIn(error);
    }
  }

  /** Saves `bytes()`. A failure leaves any old file whole. */
  async downloadToFile(path: string | URL): Promise<void> {
    try {
      await saveFile(toPath(path), [this.bytes()]);
    } catch (error) {
      throw this.nameRequestIn(error);
    }
  }

  /** Lets the body be collected. Reading it afterwards is an error. */
  clearInternalBuffer(): void {
    this.#body = 'was dropped by clearInternalBuffer()';
  }

  /** The same body under another head. @internal */
  withHead(head: Head): Response {
    return new Response(head, this.#body);
  }

  /** @internal */
  protected override detectEncoding(): string | undefined {
    const body = this.#body;
    if (typeof body === 'string') return super.detectEncoding();
    return sniffEncoding(body, this.contentType).encoding ?? guessEncoding(body);
  }
}
