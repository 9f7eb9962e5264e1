import { ca, serverIdentity } from '../../support/certificates';
import { installed, useDaemon } from './daemon';

/** What `rationedUrl` serves on one connection before it says GOAWAY, and how many of those at a time. */
export const RATION = { requests: 5, streams: 3 };

/**
 * Serves `files` under /files/, and under /slow/ without gzip, at the pace that the headers Rate and Rate-After ask.
 * It passes every path it does not know to `upstream`, if there is one.
 */
export function useNginx({ files = {}, upstream = undefined } = {}) {
  return useDaemon(['plain', 'secure', 'mutual', 'rationed', 'old'], (place) => ({
    command: [installed('/usr/sbin/nginx'), '-p', place.folder, '-c', 'nginx.conf'],
    files: {
      'nginx.conf': configOf(place, upstream),
      'ca.pem': ca,
      'cert.pem': serverIdentity.cert,
      'key.pem': serverIdentity.key,
      passwords: 'ada:{PLAIN}pässword\n',
      ...Object.fromEntries(Object.entries(files).map(([name, contents]) => [`www/files/${name}`, contents])),
    },
    facts: {
      url: `http://127.0.0.1:${place.plain}`,
      /** Offers HTTP/2 and HTTP/1.1. */
      secureUrl: `https://127.0.0.1:${place.secure}`,
      /** Wants a client certificate. */
      mutualUrl: `https://127.0.0.1:${place.mutual}`,
      rationedUrl: `https://127.0.0.1:${place.rationed}`,
      /** Has only TLS 1.2 and HTTP/1.1. */
      oldUrl: `https://127.0.0.1:${place.old}`,
    },
  }));
}

function configOf({ plain, secure, mutual, rationed, old }, upstream) {
  const forwarding = `
    location / {
      proxy_pass ${upstream?.url};
      proxy_http_version 1.1;
      proxy_buffering off;
      proxy_redirect off;
      proxy_set_header Host $http_host;
      proxy_set_header X-Forwarded-For $remote_addr;
      proxy_set_header X-Forwarded-Proto $scheme;
    }`;
  const locations = `
    location = /connection { return 200 '{"id":$connection,"protocol":"$server_protocol","tls":"$ssl_protocol","name":"$ssl_server_name","client":"$ssl_client_s_dn","resumed":"$ssl_session_reused"}'; }
    location = /hang-up { return 444; }
    location /files/ { gzip on; gzip_static on; }
    location /files/sjis/ { charset shift_jis; }
    location /slow/ { alias www/files/; limit_rate $http_rate; limit_rate_after $http_rate_after; }
    location /private/ { alias www/files/; auth_basic files; auth_basic_user_file passwords; }
    location /store/ { dav_methods PUT DELETE; create_full_put_path on; }
    location ~ ^/moved/(.*) { return 307 /store/$1; }
    location /small/ { client_max_body_size 1k; dav_methods PUT; }
    ${upstream ? forwarding : ''}`;
  return `
    daemon off;
    master_process off;
    pid nginx.pid;
    error_log stderr;
    events {}
    http {
      ${['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((use) => `${use}_temp_path ${use};`).join(' ')}
      access_log off;
      root www;
      types { text/plain txt; text/html html; application/json json; application/xml xml; }
      default_type application/octet-stream;
      client_max_body_size 0;
      gzip_types *;
      gzip_proxied any;
      gzip_http_version 1.0;
      ssl_protocols TLSv1.2 TLSv1.3;
      ssl_certificate cert.pem;
      ssl_certificate_key key.pem;
      ssl_client_certificate ca.pem;

      server { listen 127.0.0.1:${plain}; listen 127.0.0.1:${secure} ssl http2; ${locations} }
      server { listen 127.0.0.1:${mutual} ssl http2; ssl_verify_client on; ${locations} }
      server { listen 127.0.0.1:${old} ssl; ssl_protocols TLSv1.2; ${locations} }
      server {
        listen 127.0.0.1:${rationed} ssl http2;
        keepalive_requests ${RATION.requests};
        http2_max_concurrent_streams ${RATION.streams};
        ${locations}
      }
    }`;
}
