import { isIP } from 'node:net';
import { flag, isText, listOf, rule, shape, type Rule } from '../../model/rules';

export interface PublicOnlyOptions {
  /** Addresses and CIDR ranges to allow beside the public ones. */
  allow?: readonly string[] | undefined;
  /** Lets a proxy resolve names, which leaves the guarding to it. @default false */
  trustProxy?: boolean | undefined;
}

function isRange(value: unknown): boolean {
  const [, address = '', prefix = 0] = (isText(value) && /^([^/%]+)(?:\/(\d{1,3}))?$/.exec(value)) || [];
  return isIP(address) !== 0 && Number(prefix) <= (isIP(address) === 4 ? 32 : 128);
}

const range = rule("an IP address or a CIDR range such as '10.1.0.0/16'", isRange);
const details = shape({ allow: listOf(range), trustProxy: flag }, {}, 'true, false or an object');

/** @internal */
export const PUBLIC_ONLY_RULE: Rule = (value, name) => (typeof value === 'boolean' ? undefined : details(value, name));
