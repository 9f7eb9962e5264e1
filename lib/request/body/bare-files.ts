// A `File` or an `fs.ReadStream` given in `files` as it is, without a `FileUpload` around it.
import { statSync, type ReadStream } from 'node:fs';
import { basename } from 'node:path';
import { isAsyncIterable, isBlob, isBytes } from '../../runtime/type-checks';
import type { BareFile, FileUpload } from './upload';

/** What `fs.createReadStream` keeps of its options, beside what its type declares. */
type FileStream = ReadStream & { start?: number; end?: number };

/** Whether it holds a file's contents and its name. */
export function isBareFile(value: unknown): value is BareFile {
  if (isBlob(value)) return 'name' in value && typeof value.name === 'string';
  // A client's request has a `path` too, so it is `bytesRead` that tells a file's stream.
  if (!isAsyncIterable(value) || !('bytesRead' in value) || !('path' in value)) return false;
  return typeof value.path === 'string' || isBytes(value.path);
}

export function uploadOf(file: BareFile): FileUpload {
  if (isBlob(file)) return { fileContents: file, fileName: file.name };
  return { fileContents: file, fileName: basename(String(file.path)), fileSize: lengthOf(file) };
}

/** Many servers take no chunked upload, so the length is given wherever it is certain. */
function lengthOf(stream: FileStream): number | undefined {
  const { path, start = 0, end = Infinity } = stream;
  // Files under /proc and /sys report a size that is not their length.
  if (stream.readableDidRead || stream.readableEncoding || /^\/(?:proc|sys)\//.test(String(path))) return undefined;
  try {
    const stats = statSync(path);
    return stats.isFile() ? Math.max(Math.min(stats.size, end + 1) - start, 0) : undefined;
  } catch {
    // The stream reports it, if it matters: an open file can be read after it was deleted.
    return undefined;
  }
}
