import { FileError } from '../../../model/errors';
import { hostProcess } from '../../../runtime/host';
import { exclusionsFor } from './exclusions';
import { expandBraces, parseGlob, withSlashes, type Glob } from './pattern';
import { Walker } from './walk';

export interface GlobResult {
  /** Absolute and sorted. */
  paths: string[];
  /** For each folder that could not be listed. */
  unlisted: FileError[];
  /** For each pattern that matched nothing. */
  unmatched: FileError[];
}

// `!(a|b)` is a pattern, not an exclusion.
const EXCLUSION = /^!(?!\()/;

export async function findFiles(patterns: readonly string[]): Promise<GlobResult> {
  const wanted = patterns.filter((pattern) => !EXCLUSION.test(pattern));
  const globs = wanted.map((pattern) => globsOf(pattern, false));
  const excluded = patterns
    .filter((pattern) => EXCLUSION.test(pattern) && pattern !== '!')
    .map((pattern) => pattern.slice(1));
  const exclusions = excluded.flatMap((pattern) => [...globsOf(pattern, true), ...otherReadingsOf(pattern, true)]);
  const testFor = exclusionsFor(globs.flat(), exclusions);
  const walker = new Walker();
  const walkAll = async (all: readonly Glob[]): Promise<boolean> => {
    let matched = false;
    for (const glob of all) matched = (await walker.walk(glob, testFor(glob))) || matched;
    return matched;
  };
  const unmatched: FileError[] = [];
  for (const [at, pattern] of wanted.entries()) {
    if ((await walkAll(globs[at]!)) || (await walkAll(otherReadingsOf(pattern, false)))) continue;
    unmatched.push(new FileError(`no file matches ${JSON.stringify(pattern)} from ${hostProcess.cwd()}`, pattern));
  }
  return { paths: [...walker.paths].sort(), unlisted: walker.unlisted, unmatched };
}

function globsOf(pattern: string, isExclusion: boolean): Glob[] {
  return expandBraces(withSlashes(pattern)).map((each) => parseGlob(each, isExclusion));
}

/** What the writer may mean instead. An exclusion covers these too; a pattern tries them if it matches nothing. */
function otherReadingsOf(pattern: string, isExclusion: boolean): Glob[] {
  // picomatch and the globs built on it read `\d` as a digit, `[0-9]+` as a repeat, `@(a/b|c)` across folders, and
  // `**.map` and `a/**/` as files at any depth.
  const asPicomatch = withSlashes(pattern)
    .replace(/(?<!\\)\\d/g, '[0-9]')
    .replace(/(?<!\\)@\(([^(){},]*)\)/g, (group, list: string) =>
      list.includes('/') && list.includes('|') ? `{${list.replaceAll('|', ',')}}` : group,
    )
    .replace(/(?<!\\)(\[[^[\]/]+\])\+(?!\()/g, '+($1)')
    .replace(/^\*\*(?=\.)/, '**/*')
    .replace(/\*\*\/$/, '**');
  // A file may really be called `{a,b}.txt`.
  const literal = pattern.includes('{') ? [parseGlob(withSlashes(pattern), isExclusion)] : [];
  return asPicomatch === withSlashes(pattern) ? literal : [...literal, ...globsOf(asPicomatch, isExclusion)];
}
