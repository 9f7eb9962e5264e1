// Splits a .netrc into words, without its comments and macros.
import { endOfString } from '../json';

export interface Word {
  text: string;
  /**
   * In lower case, if the word is spelt like one; it may still be a value. `commented-machine` and `machine-in-macro`
   * stand for a line that would have started an entry.
   */
  keyword: string | undefined;
  line: number;
  /** Counts the blank lines above it. */
  paragraph: number;
  /** Whether it starts its line. */
  isFirst: boolean;
}

const TAKES_VALUE = 'machine|login|user|password|account|port|protocol';
const KEYWORD = new RegExp(`^(?:${TAKES_VALUE}|default|macdef)$`, 'i');
// Text pasted from a web page has no-break spaces, and joined files have a byte-order mark in the middle.
const ODD_SPACE = String.raw`[\xa0\u2000-\u200b\u202f\u3000\ufeff]`;
const ODD_INDENT = new RegExp(`^(?:[ \\t]|${ODD_SPACE})+`);
const ODDLY_SPACED_KEYWORD = new RegExp(`(?:^|[ \\t]|${ODD_SPACE})(${TAKES_VALUE})${ODD_SPACE}+`, 'gi');
const COMMENTED_MACHINE =
  /^#[#\s]*(?:default\s*$|default\s+(?:login|user)\s|machine\s+(?:\S+\s*$|\S+\s+(?:login|user|#)|[^\s.]+\.\S))/i;
const ESCAPES: Record<string, string> = { n: '\n', r: '\r', t: '\t' };

export function wordsOf(text: string): Word[] {
  const words: Word[] = [];
  let paragraph = 0;
  let inMacro = false;
  let isValue = false;
  // PowerShell's `>>` appends UTF-16 to any file, and DOS tools end one with Ctrl-Z.
  for (const [at, written] of text.replaceAll('\0', '').replaceAll('\x1a', '').split('\n').entries()) {
    const line = written.replace(ODD_INDENT, '').replace(ODDLY_SPACED_KEYWORD, ' $1 ');
    let isFirst = true;
    const add = (text: string, keyword: string | undefined): void => {
      words.push({ text, keyword, line: at + 1, paragraph, isFirst });
      isFirst = false;
    };
    if (line.trim() === '') {
      paragraph++;
      inMacro = false;
    } else if (inMacro) {
      const machine = /^\s*machine\s+(\S+)/i.exec(line)?.[1];
      if (machine) add(machine, 'machine-in-macro');
    } else {
      for (const { text, index, isQuoted } of split(line)) {
        const keyword: string | undefined =
          KEYWORD.test(text) && !(isQuoted && isValue) ? text.toLowerCase() : undefined;
        // A password may start with "#".
        const mayBeSyntax: boolean = isFirst || !isValue;
        if (mayBeSyntax && !isQuoted && text.startsWith('#')) {
          if (leavesFieldsBehind(line.slice(index))) add('', 'commented-machine');
          break;
        }
        inMacro = mayBeSyntax && keyword === 'macdef';
        if (inMacro) break;
        isValue = mayBeSyntax && keyword !== undefined && keyword !== 'default';
        add(text, keyword);
      }
    }
  }
  return words;
}

/** Whether a comment holds the start of an entry and not its password, which may then follow uncommented. */
function leavesFieldsBehind(comment: string): boolean {
  return COMMENTED_MACHINE.test(comment) && !/\spassword\s+\S/i.test(comment);
}

/** Only ASCII spaces separate words, and a quote that never closes is a character like any other. */
function* split(line: string): Generator<{ text: string; index: number; isQuoted: boolean }> {
  const start = /[^ \t\f\v]/g;
  const space = /[ \t\f\v]|$/g;
  for (let first = start.exec(line); first; first = start.exec(line)) {
    const { index } = first;
    const closed = first[0] === '"' ? endOfString(line, index) : undefined;
    space.lastIndex = index;
    start.lastIndex = closed ?? space.exec(line)!.index;
    const text =
      closed === undefined ? line.slice(index, start.lastIndex) : unescape(line.slice(index + 1, closed - 1));
    yield { text, index, isQuoted: closed !== undefined };
  }
}

function unescape(quoted: string): string {
  return quoted.replace(/\\(.)/gs, (_, char: string) => ESCAPES[char] ?? char);
}
