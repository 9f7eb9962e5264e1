// Each proxy goes out from a loopback `address` of its own, by which an origin can tell who brought a request.
import { serverIdentity } from '../../support/certificates';
import { installed, useDaemon } from './daemon';

const AWKWARD_PASSWORD = 'p@s:s#';

const urlOf = (scheme, port, password = '') =>
  `${scheme}://${password && `ada:${encodeURIComponent(password)}@`}127.0.0.1:${port}`;

export function useTinyproxy() {
  const address = '127.0.0.2';
  // Its configuration takes no punctuation in a password.
  const password = 'secret';
  return useDaemon(['port'], ({ port }) => ({
    command: [installed('/usr/bin/tinyproxy'), '-d', '-c', 'tinyproxy.conf'],
    files: {
      'tinyproxy.conf': `Listen 127.0.0.1\nPort ${port}\nBind ${address}\nBasicAuth ada ${password}\nLogLevel Error\n`,
    },
    facts: { address, url: urlOf('http', port, password) },
  }));
}

/** It alone knows the names app.test and other.test, and it refuses the second. */
export function useSquid() {
  const address = '127.0.0.3';
  return useDaemon(['plain', 'secure'], ({ folder, plain, secure }) => ({
    // The service name keeps its shared memory apart from any other Squid's.
    command: [installed('/usr/sbin/squid'), '-N', '-d', '1', '-n', `grequests${plain}`, '-f', 'squid.conf'],
    files: {
      hosts: '127.0.0.1 app.test other.test\n',
      'cert.pem': serverIdentity.cert,
      'key.pem': serverIdentity.key,
      'squid.conf': `
        http_port 127.0.0.1:${plain}
        https_port 127.0.0.1:${secure} tls-cert=${folder}/cert.pem tls-key=${folder}/key.pem
        tcp_outgoing_address ${address}
        acl forbidden dstdomain -n other.test
        http_access deny forbidden
        http_access allow to_localhost
        http_access deny all
        forwarded_for delete
        cache deny all
        cache_mem 0

        # No lookups, pings or listeners beyond loopback.
        visible_hostname localhost
        hosts_file ${folder}/hosts
        dns_nameservers 127.0.0.1
        udp_incoming_address 127.0.0.1
        pinger_enable off

        pid_filename none
        access_log none
        cache_log /dev/null
        netdb_filename none
        coredump_dir ${folder}
        max_filedescriptors 1024
        shutdown_lifetime 0 seconds
      `,
    },
    facts: { address, url: urlOf('http', plain), secureUrl: urlOf('https', secure) },
  }));
}

export function useMicrosocks({ withPassword = false } = {}) {
  const address = withPassword ? '127.0.0.5' : '127.0.0.4';
  const password = withPassword ? AWKWARD_PASSWORD : '';
  return useDaemon(['port'], ({ port }) => ({
    command: [
      installed('/usr/bin/microsocks'),
      ...['-i', '127.0.0.1', '-p', String(port), '-b', address],
      ...(withPassword ? ['-u', 'ada', '-P', password] : []),
    ],
    facts: { address, url: urlOf('socks5', port, password) },
  }));
}
