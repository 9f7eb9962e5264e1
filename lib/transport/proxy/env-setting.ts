import { env } from '../../runtime/host';

const QUOTED = /^\\?["'“”‘’](.*?)\\?["'“”‘’]$/s;

/**
 * A variable's value without what a shell would have taken off: Windows' `set`, Docker's `--env-file` and the forms of
 * CI services keep quotes, a comment and the line end.
 */
export function envSetting(name: string): string | undefined {
  const value = env(name);
  return value && unquote(value);
}

export function unquote(value: string): string {
  const text = value.replace(/[ \t]#[ \t].*/g, '').trim();
  return QUOTED.exec(text)?.[1]!.trim() ?? text;
}
