import {
  constants,
  createReadStream,
  lstat,
  promises as fs,
  readdir,
  realpath,
  stat,
  type Dirent,
  type Stats,
} from 'node:fs';
import { basename, resolve } from 'node:path';
import { FileError } from '../../model/errors';
import { toPath } from '../../model/file-path';
import { callback, isText, oneOrMany, rule, shape } from '../../model/rules';
import { hostProcess } from '../../runtime/host';
import { lazy } from '../../runtime/lazy';
import { UPLOAD_RULES, type FileUpload } from './upload';

/** Fields to set on each upload in place of what is read from disk. */
export type UploadOverrides = Omit<FileUpload, 'fileContents' | 'fileSize'>;

export interface GlobOverrides extends UploadOverrides {
  /** Told of each match or folder that cannot be read. @default a process warning */
  onSkip?: ((path: string, error: FileError) => void) | undefined;
}

const { fileName, fieldName, fileMime, headers } = UPLOAD_RULES;
const checkOverrides = shape({ fileName, fieldName, fileMime, headers });
const checkGlobOverrides = shape({ fileName, fieldName, fileMime, headers, onSkip: callback });
const checkPattern = oneOrMany(rule('a glob pattern', (value) => isText(value) && value !== ''));

const READ_SIZE = 256 * 1024;
const paths = new WeakMap<object, string>();

/** An upload that opens the file when it is sent, and again if it must be sent again. */
export async function fileUploadFromDisk(path: string | URL, overrides: UploadOverrides = {}): Promise<FileUpload> {
  checkOverrides(overrides, 'overrides');
  const absolute = toPath(path);
  const size = await sizeOfReadable(absolute);
  // Files under /proc and /sys report a size that is not their length.
  const fileSize = /^\/(?:proc|sys)\//.test(absolute) ? undefined : size;
  const fileContents = (): AsyncIterable<Buffer> =>
    createReadStream(absolute, { highWaterMark: Math.min(READ_SIZE, size + 4096) });
  paths.set(fileContents, absolute);
  const name = overrides.fileName ?? basename(absolute);
  const type = overrides.fileMime ?? mimeTypeOf(name) ?? mimeTypeOf(absolute) ?? 'application/octet-stream';
  return { ...overrides, fileContents, fileSize, fileName: name, fileMime: type, fieldName: overrides.fieldName };
}

/** The regular files that match, sorted by path. Rejects when none can be read. */
export async function fileUploadFromGlob(
  pattern: string | readonly string[],
  overrides: GlobOverrides = {},
): Promise<FileUpload[]> {
  checkPattern(pattern, 'the pattern');
  checkGlobOverrides(overrides, 'overrides');
  const { onSkip = warn, ...fields } = overrides;
  const uploads: FileUpload[] = [];
  for (const path of await matchesOf(pattern, onSkip)) {
    try {
      uploads.push(await fileUploadFromDisk(path, fields));
    } catch (error) {
      onSkip(path, error as FileError);
    }
  }
  if (uploads.length === 0) {
    throw new FileError(
      `no readable file matches ${JSON.stringify(pattern)} from ${hostProcess.cwd()}`,
      String(pattern),
    );
  }
  return uploads.map((upload, at) => ({
    ...upload,
    fieldName: fields.fieldName ?? defaultFieldName(at, uploads.length),
  }));
}

/** The file behind an upload's contents, if it came from here. @internal */
export function pathOf(contents: object): string | undefined {
  return paths.get(contents);
}

/** @internal */
export function defaultFieldName(index: number, count: number): string {
  return count === 1 ? 'file' : `file${index + 1}`;
}

/** @internal */
export function mimeTypeOf(name: string): string | undefined {
  // mime-types would take a bare "json" for an extension.
  return (name.includes('.') && lazy.mimeTypes().lookup(name)) || undefined;
}

/** @internal */
export async function sizeOfReadable(path: string): Promise<number> {
  let stats: Stats;
  try {
    [stats] = await Promise.all([fs.stat(path), fs.access(path, constants.R_OK)]);
  } catch (cause) {
    throw new FileError(`cannot read ${path}`, path, cause);
  }
  if (stats.isFile()) return stats.size;
  throw new FileError(`${path} is not a regular file. For a folder's files, use fileUploadFromGlob`, path);
}

type Done<T> = (error: Error | null, result: T) => void;

// The walker drops a broken link in silence. With these it lists the link, and the caller hears of it.
const KEEP_BROKEN_LINKS = {
  realpath: (path: string, done: Done<string>) => realpath(path, (error, real) => done(null, error ? path : real)),
  stat: (path: string, done: Done<Stats>) =>
    stat(path, (error, stats) => (error ? lstat(path, done) : done(null, stats))),
} as unknown as { realpath: typeof realpath; stat: typeof stat };

async function matchesOf(
  pattern: string | readonly string[],
  onSkip: NonNullable<GlobOverrides['onSkip']>,
): Promise<string[]> {
  // The walker passes over a folder it cannot list in silence, too.
  const unlisted: FileError[] = [];
  const list = (folder: string, options: { withFileTypes: true }, done: Done<Dirent[]>): void =>
    readdir(folder, options, (error, entries) => {
      if (error && error.code !== 'ENOENT' && error.code !== 'ENOTDIR') {
        unlisted.push(new FileError(`cannot list ${folder}`, resolve(folder), error));
      }
      done(error, entries);
    });
  const found = await lazy.glob().glob([pattern].flat().map(withLiteralParentheses), {
    absolute: true,
    expandDirectories: false,
    fs: { ...KEEP_BROKEN_LINKS, readdir: list as typeof readdir },
  });
  for (const error of unlisted) onSkip(error.path, error);
  return found.sort();
}

/** The matcher reads `Photos (2024)` as a group. As in a shell, only `@(a|b)` and its kind are one. */
function withLiteralParentheses(pattern: string): string {
  const groups: boolean[] = [];
  return pattern.replace(/\\.|[?*+@!]\(|[()|]/gs, (token) => {
    if (token.startsWith('\\')) return token;
    if (token.endsWith('(')) groups.push(token.length > 1);
    const isSyntax = token === ')' ? groups.pop() : groups.at(-1);
    return isSyntax ? token : `\\${token}`;
  });
}

function warn(_: string, error: FileError): void {
  hostProcess.emitWarning(`fileUploadFromGlob skipped a file: ${error.message}`, { code: 'GREQUESTS_FILE_SKIPPED' });
}
