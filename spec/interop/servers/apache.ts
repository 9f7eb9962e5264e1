import { createHash } from 'node:crypto';
import { installed, useDaemon } from './daemon';

const MODULES = [
  'mpm_event',
  'authn_core',
  'authn_file',
  'authz_core',
  'authz_user',
  'auth_digest',
  'dir',
  'dav',
  'dav_fs',
];
const REALM = 'staff, by name';

const entryOf = ([user, password]) =>
  `${user}:${REALM}:${createHash('md5').update(`${user}:${REALM}:${password}`).digest('hex')}\n`;

/** All of it is behind Digest, and takes PUT. Under /brief/ a nonce lasts one second. */
export function useApache({ users, files }) {
  return useDaemon(['port'], ({ folder, port }) => ({
    command: [installed('/usr/sbin/apache2'), '-X', '-d', folder, '-f', 'apache.conf'],
    files: {
      ...Object.fromEntries(Object.entries(files).map(([name, contents]) => [`www/${name}`, contents])),
      passwords: Object.entries(users).map(entryOf).join(''),
      'apache.conf': `
        ${MODULES.map((name) => `LoadModule ${name}_module /usr/lib/apache2/modules/mod_${name}.so`).join('\n')}
        Listen 127.0.0.1:${port}
        ServerName 127.0.0.1
        DefaultRuntimeDir ${folder}
        PidFile apache.pid
        ErrorLog output.log
        DocumentRoot ${folder}/www
        DavLockDB locks
        <Location />
          Dav On
          AuthType Digest
          AuthName '${REALM}'
          AuthUserFile passwords
          Require valid-user
        </Location>
        <Location /brief/>
          AuthDigestNonceLifetime 1
        </Location>
      `,
    },
    facts: { url: `http://127.0.0.1:${port}` },
  }));
}
