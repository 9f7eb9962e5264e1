// Matches one name against one segment of a glob. picomatch does the work, once kept to the syntax of a shell.
import { hostProcess } from '../../../runtime/host';
import { lazy } from '../../../runtime/lazy';

type Test = (name: string) => boolean;

const TOKEN = /\\.|\[[!^]?\]?(?:\[:\w+:\]|\\.|[^\]\\])*\]|[?*+@!]\(|\*+(?!\()|./gsu;
const OPENS_WITH_DOT = /^(?:\\?\.|\[\.\]|[?*+@]\((?:.*\|)?\.)/s;
const OPTIONS = { dot: true, posix: true, nobrace: true, nonegate: true, fastpaths: false, windows: false, flags: 's' };

/** macOS may store "é" as two characters where a keyboard gives one, and Windows ignores case. */
export function comparable(name: string): string {
  return hostProcess.platform === 'win32' ? name.normalize().toLowerCase() : name.normalize();
}

export function withoutEscapes(segment: string): string {
  return segment.replace(/\\(.)/gs, '$1');
}

/** With `dot`, a wildcard matches a leading dot too. */
export function nameTest(written: string, dot: boolean): Test {
  const segment = comparable(written);
  const test = compile(segment.match(TOKEN)!);
  const matchesHidden = dot || OPENS_WITH_DOT.test(segment);
  // As in a shell, `photo[1].jpg` also names the file that is called just that.
  const literal = withoutEscapes(segment);
  // `?` matches one UTF-16 unit, so an emoji that the segment does not spell out is replaced by one.
  const shorten = (char: string): string => (segment.includes(char) ? char : '\ufffd');
  return (found) => {
    const name = comparable(found);
    if (name === literal) return true;
    return (matchesHidden || !name.startsWith('.')) && test(name.replace(/[\u{10000}-\u{10ffff}]/gu, shorten));
  };
}

/** picomatch reads `!(a).txt` as "does not start with a", so the three parts around a negation are matched apart. */
function compile(tokens: readonly string[]): Test {
  const [open, close] = outerNegationIn(tokens) ?? [];
  if (open === undefined || close === undefined) {
    // The "x" lets `*` match an empty part.
    const pattern = lazy.picomatch().makeRe(`x${withOnlyShellSyntax(tokens)}`, OPTIONS);
    return (name) => pattern.test(`x${name}`);
  }
  const before = compile(tokens.slice(0, open));
  const negated = compile(['@(', ...tokens.slice(open + 1, close + 1)]);
  const after = compile(tokens.slice(close + 1));
  return (name) => {
    const cuts = Array.from({ length: name.length + 1 }, (_, at) => at);
    const starts = cuts.filter((at) => before(name.slice(0, at)));
    const ends = starts.length > 0 ? cuts.filter((at) => after(name.slice(at))) : [];
    return starts.some((start) => ends.some((end) => start <= end && !negated(name.slice(start, end))));
  };
}

/** Where the first `!(…)` that is in no other group opens and closes. */
function outerNegationIn(tokens: readonly string[]): [number, number] | undefined {
  const open: number[] = [];
  for (const [at, token] of tokens.entries()) {
    if (token !== '\\(' && token.endsWith('(')) open.push(at);
    const start = token === ')' ? open.pop() : undefined;
    if (start !== undefined && open.length === 0 && tokens[start] === '!(') return [start, at];
  }
  return undefined;
}

/** picomatch also gives a meaning to quotes and to some of regular expressions' syntax, as in `Photos (2024)`. */
function withOnlyShellSyntax(tokens: readonly string[]): string {
  const groups: boolean[] = [];
  const translate = (token: string): string => {
    if (/^\\./s.test(token)) return /^\\[\w\x80-\uffff]/.test(token) ? token.slice(1) : token;
    if (token === '?') return '[^/]';
    if (/^\*+$/.test(token)) return '*';
    if (token.endsWith('(')) groups.push(token.length > 1);
    const isSyntax = token === ')' ? groups.pop() : token === '|' && groups.at(-1);
    return !isSyntax && /^[()|[\]+"^$\\]$/.test(token) ? `\\${token}` : token;
  };
  return tokens.map(translate).join('');
}
