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
          if (!machines.has(word.toLowerCase())) machines.set(word.toLowerCase(), entry);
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

const ESCAPES: Record<string, string> = { n: '\n', r: '\r', t: '\t' };

function* wordsOf(line: string): Generator<string> {
  for (const [word, quoted] of line.matchAll(/"((?:[^"\\]|\\.)*)"?|\S+/g)) {
    yield quoted?.replace(/\\(.)/g, (_, char: string) => ESCAPES[char] ?? char) ?? word;
  }
}
