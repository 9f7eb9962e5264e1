import { domainToASCII } from 'node:url';
import { withoutBrackets } from '../model/url';
import { endOfString } from './json';

export interface NetrcLogin {
  login: string;
  password: string;
}

/** Logins by lower-case host; the first entry for a host wins. `default` is left out: it would go to any server. */
export function parseNetrc(text: string): Map<string, NetrcLogin> {
  const machines = new Map<string, NetrcLogin>();
  let entry: NetrcLogin | undefined;
  let keyword = '';
  let inMacro = false;
  for (const line of text.split('\n')) {
    if (inMacro) {
      inMacro = line.trim() !== '';
      continue;
    }
    for (const word of wordsOf(line)) {
      if (keyword) {
        if (keyword === 'machine') {
          entry = { login: '', password: '' };
          const host = hostOf(word);
          if (!machines.has(host)) machines.set(host, entry);
        } else if (entry && keyword !== 'account') entry[keyword === 'password' ? 'password' : 'login'] = word;
        keyword = '';
      } else if (/^(?:machine|login|user|password|account)$/i.test(word)) keyword = word.toLowerCase();
      else if (word.toLowerCase() === 'default') entry = undefined;
      else if (word.startsWith('#') || word === 'macdef') {
        inMacro = word === 'macdef';
        break;
      }
    }
  }
  return machines;
}

/** As a parsed URL has it. */
function hostOf(machine: string): string {
  const isInternational = machine.length <= 255 && /[^\x20-\x7e]/.test(machine);
  return isInternational ? domainToASCII(machine) : withoutBrackets(machine.toLowerCase());
}

const ESCAPES: Record<string, string> = { n: '\n', r: '\r', t: '\t' };

/** Only ASCII spaces part words, and a quote that never closes is a character like any other. */
function* wordsOf(line: string): Generator<string> {
  const start = /[^ \t\f\v]/g;
  const space = /[ \t\f\v]|$/g;
  for (let first = start.exec(line); first; first = start.exec(line)) {
    const { index } = first;
    const closed = first[0] === '"' ? endOfString(line, index) : undefined;
    space.lastIndex = index;
    start.lastIndex = closed ?? space.exec(line)!.index;
    if (closed === undefined) yield line.slice(index, start.lastIndex);
    else yield line.slice(index + 1, closed - 1).replace(/\\(.)/gs, (_, char: string) => ESCAPES[char] ?? char);
  }
}
