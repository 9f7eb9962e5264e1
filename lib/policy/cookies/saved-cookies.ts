// Moves cookies between a jar and a file.
import { createReadStream, promises as fs } from 'node:fs';
import type { Cookie, CookieJar } from 'tough-cookie';
import { FileError } from '../../model/errors';
import { rule, shape } from '../../model/rules';
import { destinationOf, onDisk, saveFile } from '../../response/body/save-file';
import { wallClock } from '../../runtime/host';
import { lazy } from '../../runtime/lazy';
import { formatCookieFile, parseCookieFile, refuseLaterVersion, sizeLimitOf } from './cookie-files';
import { isCookie, type SavedCookie } from './saved-cookie';
import { askStore, storeError } from './store';

export interface SaveCookiesOptions {
  /**
   * `'netscape'` is the cookies.txt that curl, wget and Python read. It has no place for `SameSite`.
   * @default 'json'
   */
  format?: 'json' | 'netscape' | undefined;
}

const OWNER_ONLY = 0o600;

/** The latest save to each path. */
const saving = new Map<string, Promise<void>>();

/** Saves to one path run in order, so that an older state never replaces a newer one. */
export async function saveJar(jar: CookieJar, path: string, options: SaveCookiesOptions = {}): Promise<void> {
  const format = rule("'json' or 'netscape'", (value) => value === 'json' || value === 'netscape');
  shape({ format }, {}, "an object such as { format: 'netscape' }")(options, '');
  const turn = saveAfter(saving.get(path), jar, path, options);
  saving.set(path, turn);
  try {
    await turn;
  } finally {
    if (saving.get(path) === turn) saving.delete(path);
  }
}

async function saveAfter(
  earlier: Promise<void> | undefined,
  { store }: CookieJar,
  path: string,
  { format = 'json' }: SaveCookiesOptions,
): Promise<void> {
  await Promise.allSettled([earlier]);
  await checkReplaceable(path);
  const all = await askStore<Cookie[]>((done) => store.getAllCookies(done)).catch((cause: unknown) => {
    throw storeError(cause);
  });
  // One that could never be sent would make the whole file unreadable.
  const saved = (all ?? []).map(toSaved).filter(isCookie).filter(isLive);
  let bytes: Buffer;
  try {
    bytes = formatCookieFile(saved, format);
  } catch (cause) {
    throw new FileError(`cannot save cookies to ${path}`, path, cause);
  }
  await saveFile(path, [bytes], OWNER_ONLY);
}

async function checkReplaceable(path: string): Promise<void> {
  // It refuses a pipe or a device, which a read would wait on.
  await destinationOf(path);
  try {
    refuseLaterVersion(await readCookieFile(path).catch(() => Buffer.alloc(0)));
  } catch (cause) {
    throw new FileError(`cannot save cookies over ${path}`, path, cause);
  }
}

/** Adds to the jar: all of the file, or none of it. */
export async function loadJar({ store }: CookieJar, path: string): Promise<void> {
  const bytes = await onDisk(path, readCookieFile(path), 'read');
  let cookies: Cookie[];
  try {
    cookies = parseCookieFile(bytes).filter(isLive).map(fromSaved);
  } catch (cause) {
    throw new FileError(`cannot load cookies from ${path}`, path, cause);
  }
  const undo: (() => Promise<unknown>)[] = [];
  try {
    for (const cookie of cookies) {
      const { domain, path: cookiePath, key } = cookie;
      const old = await askStore<Cookie>((done) => store.findCookie(domain, cookiePath, key, done));
      await askStore((done) => store.putCookie(cookie, done));
      undo.push(() =>
        askStore((done) => (old ? store.putCookie(old, done) : store.removeCookie(domain, cookiePath, key, done))),
      );
    }
  } catch (cause) {
    for (const step of undo.reverse()) await Promise.allSettled([step()]);
    throw storeError(cause);
  }
}

/** The bytes are counted too, since a pipe has no size. */
async function readCookieFile(path: string): Promise<Buffer> {
  const { size } = await fs.stat(path);
  const chunks: Buffer[] = [];
  let limit: number | undefined;
  let length = 0;
  for await (const chunk of createReadStream(path) as AsyncIterable<Buffer>) {
    limit ??= sizeLimitOf(chunk);
    length += chunk.length;
    if (Math.max(size, length) > limit) throw new Error(`it is over ${limit} bytes, the most for such a cookie file`);
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

function isLive({ expires }: SavedCookie): boolean {
  return expires === null || Date.parse(expires) > wallClock();
}

function toSaved(cookie: Cookie): SavedCookie {
  const expiry = cookie.expiryTime() ?? Infinity;
  return {
    name: cookie.key,
    value: cookie.value,
    domain: cookie.domain ?? '',
    path: cookie.path ?? '/',
    hostOnly: cookie.hostOnly ?? false,
    secure: cookie.secure,
    httpOnly: cookie.httpOnly,
    sameSite: cookie.sameSite ?? null,
    expires: new Date(Math.max(expiry, 0)).toJSON() as string | null,
    created: typeof cookie.creation === 'object' ? (cookie.creation?.toJSON() ?? null) : null,
  };
}

function fromSaved({
  name,
  value,
  domain,
  path,
  hostOnly,
  secure,
  httpOnly,
  sameSite,
  expires,
  created,
}: SavedCookie): Cookie {
  const { Cookie, canonicalDomain } = lazy.toughCookie();
  return new Cookie({
    key: name,
    value,
    domain: canonicalDomain(domain) ?? domain,
    path,
    hostOnly,
    secure,
    httpOnly,
    sameSite: sameSite ?? undefined,
    expires: expires === null ? 'Infinity' : new Date(expires),
    creation: new Date(created ?? wallClock()),
  });
}
