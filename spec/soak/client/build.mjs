// The build under test.
import { createRequire } from 'node:module';
import { resolve } from 'node:path';

const { GREQUESTS_BUILD } = process.env;

export const grequests = createRequire(import.meta.url)(
  GREQUESTS_BUILD ? resolve(GREQUESTS_BUILD) : '../../../dist/index.js',
);

export function sessionWith(adapterOptions) {
  const session = new grequests.Session();
  const adapter = new grequests.HttpAdapter(adapterOptions);
  for (const prefix of ['http://', 'https://']) session.mount(prefix, adapter);
  return session;
}
