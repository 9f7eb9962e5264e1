// Reads a glob as bash does with extglob and globstar: braces first, then one path segment at a time.
import { existsSync } from 'node:fs';
import { isAbsolute, parse, resolve } from 'node:path';
import { InvalidRequestError } from '../../../model/errors';
import { LIMITS } from '../../../model/limits';
import { hostProcess } from '../../../runtime/host';
import { lazy } from '../../../runtime/lazy';
import { nameTest, withoutEscapes } from './name-test';

export const GLOBSTAR = '**';

/** Any depth of folders, one name, or a test for names. */
export type Segment = typeof GLOBSTAR | { name: string } | { test: (name: string) => boolean };

export interface Glob {
  /** The absolute folder that the leading plain names lead to. */
  base: string;
  /** What must match below `base`. */
  segments: Segment[];
  isAbsolute: boolean;
}

// brace-expansion would drop these backslashes, and takes `${` for a shell variable. No pattern holds NUL.
const MASKED = ['\\\\', '\\{', '\\}', '\\,', '\\.', '$'];

/** The patterns that `pattern`'s braces stand for. */
export function expandBraces(pattern: string): string[] {
  if (!pattern.includes('{')) return [pattern];
  const { globExpansions, globExpandedLength } = LIMITS;
  const masked = pattern.replace(/\\[\\{},.]|\$/g, (text) => `\0${MASKED.indexOf(text)}`);
  // At its own limits the library stops without a word, so they are set past ours.
  const limits = { max: globExpansions + 1, maxLength: globExpandedLength + 2 * masked.length };
  const expanded = (lazy.braces() as (text: string, limits: object) => string[])(masked, limits);
  if (expanded.length > globExpansions || expanded.reduce((sum, each) => sum + each.length, 0) > globExpandedLength) {
    throw new InvalidRequestError(
      `the pattern's braces stand for over ${globExpansions} patterns or ${globExpandedLength} characters. Use * or [0-9]`,
    );
  }
  return expanded.map((each) => each.replace(/\0(\d)/g, (_, at: string) => MASKED[Number(at)]!));
}

/** On Windows a backslash separates folders, except before a bracket. */
export function withSlashes(pattern: string): string {
  return hostProcess.platform === 'win32' ? pattern.replace(/\\(?![()[\]{}])/g, '/') : pattern;
}

/** For a pattern with its braces expanded. In an exclusion, a wildcard matches a leading dot too. */
export function parseGlob(pattern: string, isExclusion: boolean): Glob {
  const isAtHome = pattern.startsWith('~/') && !existsSync('~');
  const root = isAtHome ? '~/' : parse(pattern).root;
  const segments: Segment[] = [];
  const written = pattern.slice(root.length).split('/');
  for (const text of written) {
    if (text === '' || text === '.' || (text === GLOBSTAR && segments.at(-1) === GLOBSTAR)) continue;
    segments.push(parseSegment(text, isExclusion));
  }
  // A last slash asks for folders: none is a file to send, and an exclusion covers what is in them.
  if (pattern.endsWith('/') && segments.some((segment) => !isName(segment))) {
    segments.push(isExclusion ? GLOBSTAR : { name: '.' });
  }
  const folders: string[] = [];
  while (segments.length > 1 && isName(segments[0]!)) folders.push((segments.shift() as { name: string }).name);
  const base = resolve(isAtHome ? lazy.os().homedir() : root, folders.join('/'));
  return { base, segments, isAbsolute: isAtHome || isAbsolute(pattern) };
}

export function isName(segment: Segment): segment is { name: string } {
  return segment !== GLOBSTAR && 'name' in segment;
}

function parseSegment(text: string, dot: boolean): Segment {
  if (text === GLOBSTAR) return GLOBSTAR;
  const hasWildcard = /[*?]|\[.+\]|[+@!]\(.*\)/s.test(text.replace(/\\./gs, '_'));
  return hasWildcard ? { test: nameTest(text, dot) } : { name: withoutEscapes(text) };
}
