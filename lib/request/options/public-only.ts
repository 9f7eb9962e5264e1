import { flag, listOf, shape, text, type Rule } from '../../model/rules';

export interface PublicOnlyOptions {
  /** Addresses and CIDR ranges to allow beside the public ones. */
  allow?: readonly string[] | undefined;
  /** Lets a proxy resolve names, which leaves the guarding to it. @default false */
  trustProxy?: boolean | undefined;
}

const details = shape({ allow: listOf(text), trustProxy: flag }, {}, 'true, false or an object');

/** @internal */
export const PUBLIC_ONLY_RULE: Rule = (value, name) => (typeof value === 'boolean' ? undefined : details(value, name));
