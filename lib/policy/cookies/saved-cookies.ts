// Moves cookies between a jar and a file.
import { promises as fs } from 'node:fs';
import type { Cookie, CookieJar } from 'tough-cookie';
import { FileError } from '../../model/errors';
import { destinationOf, onDisk, saveFile } from '../../response/body/save-file';
import { wallClock } from '../../runtime/host';
import { lazy } from '../../runtime/lazy';
import { formatCookieFile, isCookie, parseCookieFile, refuseLaterVersion, type SavedCookie } from './cookie-files';
import { askStore, storeError } from './jar';

export interface SaveCookiesOptions {
  /** @default 'json' */
  format?: 'json' | 'netscape' | undefined;
}

const OWNER_ONLY = 0o600;

/** The latest save to each path. */
const saving = new Map<string, Promise<void>>();

/** Saves to one path take turns, so that an older jar never lands on a newer one. */
export async function saveJar(jar: CookieJar, path: string, options?: SaveCookiesOptions): Promise<void> {
  void options;
  const turn = saveAfter(saving.get(path), jar, path);
  saving.set(path, turn);
  try {
    await turn;
  } finally {
    if (saving.get(path) === turn) saving.delete(path);
  }
}

async function saveAfter(earlier: Promise<void> | undefined, { store }: CookieJar, path: string): Promise<void> {
  await Promise.allSettled([earlier]);
  await checkReplaceable(path);
  const all = await askStore<Cookie[]>((done) => store.getAllCookies(done)).catch((cause: unknown) => {
    throw storeError(cause);
  });
  // One that could never be sent would make the whole file unreadable.
  const saved = (all ?? []).map(toSaved).filter(isCookie).filter(isLive);
  await saveFile(path, [Buffer.from(formatCookieFile(saved))], OWNER_ONLY);
}

async function checkReplaceable(path: string): Promise<void> {
  // It refuses a pipe or a device, which a read would wait on.
  await destinationOf(path);
  try {
    refuseLaterVersion(await fs.readFile(path).catch(() => Buffer.alloc(0)));
  } catch (cause) {
    throw new FileError(`cannot save cookies over ${path}`, path, cause);
  }
}

/** Adds to the jar: all of the file, or none of it. */
export async function loadJar({ store }: CookieJar, path: string): Promise<void> {
  const bytes = await onDisk(path, fs.readFile(path), 'read');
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
    creation: created === null ? new Date() : new Date(created),
  });
}
