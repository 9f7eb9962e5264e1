import { authorityOf } from './authority';

export { createAuthority } from './authority';

const made = JSON.parse(process.env.GREQUESTS_CERTIFICATES);

export const authority = authorityOf(made.authority);
/** What a client passes as `tls.ca`. */
export const ca = authority.cert;
/** What the TLS test servers present. */
export const serverIdentity = made.serverIdentity;
