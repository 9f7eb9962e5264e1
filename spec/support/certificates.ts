// Made afresh for each test file, so that none is checked in and none expires.
import { generate } from 'selfsigned';

const common = { keyType: 'ec', algorithm: 'sha256' };

export async function createAuthority(name = 'grequests test authority') {
  const { cert, private: key } = await generate([{ name: 'commonName', value: name }], {
    ...common,
    extensions: [
      { name: 'basicConstraints', cA: true, critical: true },
      { name: 'keyUsage', keyCertSign: true, critical: true },
    ],
  });
  return {
    cert,
    /** A certificate and key for these host names and addresses. The first is its common name. */
    async issue(names, more = {}) {
      const altNames = names.map((each) =>
        /^[\d.]+$|:/.test(each) ? { type: 7, ip: each } : { type: 2, value: each },
      );
      const issued = await generate([{ name: 'commonName', value: names[0] }], {
        ...common,
        ...more,
        ca: { cert, key },
        extensions: [{ name: 'subjectAltName', altNames }],
      });
      return { cert: issued.cert, key: issued.private };
    },
  };
}

export const authority = await createAuthority();
/** What a client passes as `tls.ca`. */
export const ca = authority.cert;
/** What the TLS test servers present. */
export const serverIdentity = await authority.issue([
  'localhost',
  '127.0.0.1',
  '::1',
  'app.test',
  '*.app.test',
  'other.test',
]);
