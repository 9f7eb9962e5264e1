import { promises as fs } from 'node:fs';
import { basename, join } from 'node:path';
import { untilAborted } from '../abort';
import { FileError, HttpStatusError, ValidationError } from '../errors';
import { toPath } from '../file-path';
import type { HeaderMap } from '../header-map';
import type { Call } from '../policy/call';
import { pipelineWith } from '../policy/pipeline';
import { build } from '../request/build';
import type { RequestOptions } from '../request/options';
import { alwaysRaises, notStreamed, optionsCheck } from '../request/validate';
import type { AnyResponse } from '../response/base-response';
import { destinationOf } from '../response/save-file';
import { setAside, type StreamedResponse } from '../response/streamed-response';
import { flag, isText, rule, shape } from '../rules';
import type { Client } from './client';
import { fileNameOf } from './file-name';
import { PartialFile } from './partial-file';
import { createCall, ERROR_BODY_PATIENCE, refuse, respond, run } from './perform';
import { savingTo } from './resume';

export interface DownloadOptions extends Omit<RequestOptions, 'stream' | 'raiseForStatus' | 'disableCompression'> {
  /**
   * Keeps the partial file after a failure, and goes on from one that an earlier call or process left.
   * @default false
   */
  resume?: boolean | undefined;
  /**
   * The file replaces the target only if it has this hash, in hex.
   * @example { checksum: { sha256: '9f86d081…' } }
   */
  checksum?: { sha256: string } | undefined;
}

export interface DownloadResult {
  /** Absolute. */
  path: string;
  /** Of the whole file, in bytes. */
  size: number;
  /** The final URL, after redirects. */
  url: string;
  /** 206 if the download was resumed. */
  statusCode: number;
  headers: HeaderMap;
}

const sha256 = rule('64 hex digits', (value) => isText(value) && /^[\da-f]{64}$/i.test(value));
const checksumKeys = shape({ sha256 }, {}, '{ sha256 }');
const checkOptions = optionsCheck({
  resume: flag,
  checksum(value, name) {
    checksumKeys(value, name);
    sha256((value as DownloadOptions['checksum'])!.sha256, `${name}.sha256`);
  },
  stream: notStreamed,
  raiseForStatus: alwaysRaises,
  disableCompression: rule('left out: download saves the bytes as sent', (value) => value === true),
});

/** @internal */
export async function downloadWith(
  client: Client,
  url: string | URL,
  path: string | URL,
  options: DownloadOptions = {},
): Promise<DownloadResult> {
  let call: Call;
  let place: Place;
  try {
    checkOptions(options);
    place = await placeOf(path);
    call = createCall(
      client,
      build('GET', url, client.currentOptions(), { ...options, stream: true, disableCompression: true }),
    );
  } catch (error) {
    return refuse(error, 'GET', url);
  }
  let saving: Promise<DownloadResult> | undefined;
  try {
    return await run(client, call, () => (saving = save(call, place, options)));
  } finally {
    // An abort rejects at once, but the caller must find the folder tidy.
    await Promise.allSettled([saving]);
  }
}

interface Place {
  path: string;
  isFolder: boolean;
}

async function placeOf(given: string | URL): Promise<Place> {
  const path = toPath(given);
  const isFolder = (await fs.stat(path).catch(() => undefined))?.isDirectory() ?? false;
  if (!isFolder && /[/\\]$/.test(String(given)))
    throw new FileError(`cannot write into ${path}: there is no such folder`, path);
  return { path, isFolder };
}

async function save(
  call: Call,
  { path, isFolder }: Place,
  { resume, checksum }: DownloadOptions,
): Promise<DownloadResult> {
  const { origin, path: resource } = call.request.target;
  const beside = isFolder ? join(path, 'download') : (await destinationOf(path)).path;
  const file = await PartialFile.open(beside, path, resume ? `${origin}${resource} ${basename(beside)}` : undefined);
  try {
    const response = await untilAborted(receive(call, file), call.scope);
    if (checksum) await verify(file, checksum.sha256.toLowerCase(), call);
    call.scope.throwIfAborted();
    const target = isFolder ? join(path, fileNameOf(response)) : path;
    // A link that the caller named is written through; one that the server named is replaced.
    await file.commit(target, !isFolder);
    return {
      path: target,
      size: file.size,
      url: response.url,
      statusCode: response.statusCode,
      headers: response.headers,
    };
  } finally {
    await file.close();
  }
}

async function receive(call: Call, file: PartialFile): Promise<AnyResponse> {
  const send = pipelineWith(savingTo(file));
  let received: AnyResponse | undefined;
  const response = await respond(call, async (request) => (received = await send(request, call)));
  if (!response.ok) throw new HttpStatusError(await setAside(response, ERROR_BODY_PATIENCE));
  // An afterResponse hook gave another.
  if (response !== received) {
    await file.restart();
    await file.write((response as StreamedResponse).incoming.chunks(), 0);
  }
  return response;
}

async function verify(file: PartialFile, expected: string, { scope }: Call): Promise<void> {
  const actual = await file.sha256(scope.signal);
  if (actual === expected) return;
  await file.restart();
  const message = `the file's SHA-256 is ${actual}, not ${expected}`;
  throw new ValidationError(`${message}. Nothing was saved`, [{ message, path: ['sha256'] }]);
}
