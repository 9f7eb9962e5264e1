// Checks an options object against a table of rules. Errors name the key, never the value.
import { InvalidRequestError } from './errors';
import { isRecord, kindOf, tagOf } from './shapes';

/** Throws if `value`, found under `name`, will not do. */
export type Rule = (value: unknown, name: string) => void;

export function rule(expected: string, test: (value: unknown) => boolean): Rule {
  return (value, name) => {
    if (!test(value)) throw new InvalidRequestError(`${name} must be ${expected}, not ${kindOf(value)}`);
  };
}

export const isText = (value: unknown): value is string => typeof value === 'string';
export const isAmount = (value: unknown): value is number => typeof value === 'number' && value >= 0;
export const isCount = (value: unknown): value is number => isAmount(value) && Math.floor(value) === value;
export const isUrl = (value: unknown): value is string | URL => isText(value) || tagOf(value) === 'URL';

export const anything: Rule = () => {};
export const text = rule('a string', isText);
export const flag = rule('true or false', (value) => typeof value === 'boolean');
export const count = rule('a whole number, 0 or more', isCount);
export const positiveCount = rule('a whole number, 1 or more', (value) => isCount(value) && value > 0);
export const duration = rule('a number of milliseconds, 0 or more', isAmount);
export const callback = rule('a function', (value) => typeof value === 'function');

export function refused(why: string): Rule {
  return (_, name) => {
    throw new InvalidRequestError(`${name} ${why}`);
  };
}

export function orNull(inner: Rule): Rule {
  return (value, name) => (value === null ? undefined : inner(value, name));
}

/** A number by one rule, anything else by the other. */
export function numberOr(asNumber: Rule, otherwise: Rule): Rule {
  return (value, name) => (typeof value === 'number' ? asNumber : otherwise)(value, name);
}

export function listOf(inner: Rule): Rule {
  const list = rule('an array', Array.isArray);
  return (value, name) => {
    list(value, name);
    (value as unknown[]).forEach((item, index) => inner(item, `${name}[${index}]`));
  };
}

export function oneOrMany(inner: Rule): Rule {
  const many = listOf(inner);
  return (value, name) => (Array.isArray(value) ? many : inner)(value, name);
}

/** An object with these keys and no others. `aliases` lead from other clients' names, in lower case, to ours. */
export function shape(rules: Record<string, Rule>, aliases: Record<string, string> = {}, expected = 'an object'): Rule {
  const table = new Map(Object.entries(rules));
  const record = rule(expected, isRecord);
  return (value, name) => {
    record(value, name || 'options');
    for (const key in value as object) {
      const item = (value as Record<string, unknown>)[key];
      if (item === undefined) continue;
      const check = table.get(key);
      const prefix = name && `${name}.`;
      if (check) check(item, prefix + key);
      else throw unknownKey(prefix, key, [...table.keys()], aliases);
    }
  };
}

function unknownKey(prefix: string, key: string, known: string[], aliases: Record<string, string>): Error {
  const plain = key.toLowerCase().replace(/[_-]/g, '').slice(0, 40);
  const [nearest] = known
    .map((name) => ({ name, distance: editDistance(plain, name.toLowerCase()) }))
    .filter(({ name, distance }) => distance <= Math.max(2, plain.length / 3) || name.toLowerCase().startsWith(plain))
    .sort((a, b) => a.distance - b.distance);
  const meant = Object.hasOwn(aliases, plain) ? aliases[plain] : nearest?.name;
  const advice = meant ? `Did you mean "${prefix}${meant}"?` : `The options here are ${known.join(', ')}`;
  return new InvalidRequestError(`unknown option ${JSON.stringify(prefix + key)}. ${advice}`);
}

function editDistance(a: string, b: string): number {
  let above = Array.from({ length: b.length + 1 }, (_, column) => column);
  for (let row = 0; row < a.length; row++) {
    const current = [row + 1];
    for (let column = 0; column < b.length; column++) {
      const swap = above[column]! + (a[row] === b[column] ? 0 : 1);
      current.push(Math.min(swap, above[column + 1]! + 1, current[column]! + 1));
    }
    above = current;
  }
  return above[b.length]!;
}
