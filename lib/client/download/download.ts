import { promises as fs } from 'node:fs';
import { basename, join } from 'node:path';
import { FileError, HttpStatusError, ValidationError } from '../../model/errors';
import { toPath } from '../../model/file-path';
import type { HeaderMap } from '../../model/header-map';
import { flag, isText, rule, shape } from '../../model/rules';
import type { Call } from '../../policy/call';
import { pipelineWith } from '../../policy/pipeline';
import { build } from '../../request/build';
import type { RequestOptions } from '../../request/options/options';
import { alwaysRaises, notStreamed, optionsCheck } from '../../request/options/validate';
import type { AnyResponse } from '../../response/base-response';
import { destinationOf } from '../../response/body/save-file';
import { bufferOrDrop, type StreamedResponse } from '../../response/streamed-response';
import type { Client } from '../client';
import { createCall, ERROR_BODY_TIMEOUT, rejectCall, respond, run } from '../perform';
import { fileNameOf } from './file-name';
import { PartialFile } from './partial-file';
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
  let file: PartialFile;
  try {
    checkOptions(options);
    const built = build('GET', url, client.currentOptions(), { ...options, stream: true, disableCompression: true });
    call = createCall(client, built);
    place = await placeOf(path);
    file = await openPartial(place, call, options);
  } catch (error) {
    return await rejectCall(error, 'GET', url);
  }
  try {
    const response = await run(client, call, () => receive(call, file, options));
    // Past the deadline and the signals: a call that rejects must not have replaced the target.
    try {
      return await commit(file, place, response);
    } catch (error) {
      return await rejectCall(error, 'GET', response.url);
    }
  } finally {
    await file.close();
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

async function openPartial({ path, isFolder }: Place, call: Call, { resume }: DownloadOptions): Promise<PartialFile> {
  const { target } = call.request;
  const url = target.origin + target.path;
  const beside = isFolder ? { path: join(path, 'download'), mode: undefined } : await destinationOf(path);
  // A target has one partial file, so that a URL that is signed afresh each time leaves no trail of them.
  const key = isFolder ? url : basename(beside.path);
  return PartialFile.open(beside, path, resume ? { key, url } : undefined);
}

async function commit(file: PartialFile, place: Place, response: AnyResponse): Promise<DownloadResult> {
  const path = place.isFolder ? join(place.path, fileNameOf(response)) : place.path;
  // A link that the caller named is written through; one that the server named is replaced.
  await file.commit(place.isFolder ? { path, mode: undefined } : await destinationOf(path));
  return { path, size: file.size, url: response.url, statusCode: response.statusCode, headers: response.headers };
}

async function receive(call: Call, file: PartialFile, { checksum }: DownloadOptions): Promise<AnyResponse> {
  const send = pipelineWith(savingTo(file));
  let received: AnyResponse | undefined;
  const response = await respond(call, async (request) => (received = await send(request, call)));
  if (!response.ok) throw new HttpStatusError(await bufferOrDrop(response, ERROR_BODY_TIMEOUT));
  // An afterResponse hook gave another.
  if (response !== received) {
    await file.restart();
    await file.write((response as StreamedResponse).incoming.chunks(), 0);
  }
  if (checksum) await verify(file, checksum.sha256.toLowerCase(), call);
  return response;
}

async function verify(file: PartialFile, expected: string, { cancellation }: Call): Promise<void> {
  const actual = await file.sha256(cancellation.signal);
  if (actual === expected) return;
  await file.restart();
  const message = `the file's SHA-256 is ${actual}, not ${expected}`;
  throw new ValidationError(`${message}. Nothing was saved`, [{ message, path: ['sha256'] }]);
}
