import { InvalidRequestError } from '../errors';
import { textToHeader } from '../formats/header-text';
import { headerEntries, HeaderMap } from '../header-map';
import { lazy } from '../lazy';
import { isBlob } from '../shapes';
import { toPart, type Part } from './body-part';
import { defaultFieldName, mimeTypeOf } from './disk-uploads';
import type { Field } from './params';
import type { FileUpload } from './upload';

export interface Multipart {
  boundary: string;
  parts: Part[];
}

export function fieldUploads(fields: readonly Field[]): FileUpload[] {
  return fields.flatMap(([fieldName, value]) => (value === null ? [] : [{ fieldName, fileContents: value }]));
}

export function namedUploads(files: readonly FileUpload[]): FileUpload[] {
  return files.map((file, at) => ({ ...file, fieldName: file.fieldName ?? defaultFieldName(at, files.length) }));
}

export function formDataUploads(form: FormData): FileUpload[] {
  return [...form].map(([fieldName, value]) =>
    typeof value === 'string'
      ? { fieldName, fileContents: value }
      : { fieldName, fileContents: value, fileName: value.name, fileMime: value.type || 'application/octet-stream' },
  );
}

/** The type an upload is sent with; plain text fields have none. */
export function typeOfUpload({ fileContents, fileMime, fileName }: FileUpload): string | undefined {
  const given = fileMime || (isBlob(fileContents) && fileContents.type) || (fileName && mimeTypeOf(fileName));
  return given || (typeof fileContents === 'string' && fileName === undefined ? undefined : 'application/octet-stream');
}

/**
 * form-data writes the framing around empty stand-ins, and the contents are slotted in between. Handed the streams
 * themselves it can be sent only once, opens them all together, and takes time quadratic in their number.
 */
export function buildMultipart(uploads: readonly FileUpload[], boundary: string | undefined): Multipart {
  const form = new (lazy.formData())();
  if (boundary !== undefined) form.setBoundary(boundary);
  const slots = uploads.map((upload) => {
    const { fileContents, fieldName = '', fileName: name } = upload;
    if (`${fieldName}${name}`.includes('\0'))
      throw new InvalidRequestError('a field or file name holds a NUL character');
    const headers = partHeaders(upload);
    // form-data keeps only what follows the last slash, so slashes pass through it as NUL.
    form.append(fieldName, '', name ? { filename: name.replaceAll('/', '\0') } : {});
    return { headers, part: toPart(fileContents, upload.fileSize) };
  });

  // Each part comes out as three strings: its head, its contents, and what closes it.
  const framing: string[] = [];
  form.on('data', (text: string) => framing.push(text)).resume();
  const parts = slots.flatMap(({ headers, part }, at) => {
    const [delimiter, disposition] = framing[at * 3]!.replaceAll('\0', '/').split('\r\n');
    const head = Buffer.from(`${textToHeader(`${delimiter}\r\n${disposition}`)}\r\n${headers}\r\n`, 'latin1');
    return [head, part, Buffer.from(framing[at * 3 + 2]!)];
  });
  return { boundary: form.getBoundary(), parts: parts.length > 0 ? parts : [form.getBuffer()] };
}

function partHeaders(upload: FileUpload): string {
  const headers = new HeaderMap().set('Content-Type', typeOfUpload(upload));
  if (upload.headers !== undefined) {
    const given = headerEntries(upload.headers);
    headers.update(
      given.map(([name, value]) => [name, typeof value === 'string' ? textToHeader(value) : value] as const),
    );
  }
  if (headers.has('Content-Disposition')) {
    throw new InvalidRequestError("a part's Content-Disposition comes from fieldName and fileName. Set those instead");
  }
  return headers
    .raw()
    .map(([name, value]) => `${name}: ${value}\r\n`)
    .join('');
}
