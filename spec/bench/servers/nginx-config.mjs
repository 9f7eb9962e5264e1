import { documentText, sessionCookies } from '../payloads.mjs';

const cookies = Object.entries(sessionCookies);
const tempPaths = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'];

// The routes refuse a request that skips the work being measured, so no client wins by doing less.
export const nginxConfig = ({ port, securePort }) => `
# One process: it leaves the other core to the client, and one signal stops it.
daemon off;
master_process off;
pid nginx.pid;
error_log stderr crit;
events { worker_connections 8192; }

http {
  ${tempPaths.map((name) => `${name}_temp_path temp;`).join('\n  ')}
  access_log off;
  sendfile on;
  keepalive_requests 100000000;
  keepalive_timeout 300s;
  large_client_header_buffers 4 64k;
  default_type application/json;
  types { application/octet-stream bin; }

  server {
    listen 127.0.0.1:${port};
    listen 127.0.0.1:${securePort} ssl;
    ssl_protocols TLSv1.2 TLSv1.3;
    ssl_certificate cert.pem;
    ssl_certificate_key key.pem;
    root www;

    location = /json { return 200 '${documentText}'; }

    # Only gzip.gz exists, so a client that does not accept gzip gets a 404.
    location = /gzip { gzip_static on; }

    location = /post {
      set $seen "$request_method $content_length $content_type";
      if ($seen !~ "^POST ${documentText.length} application/json") { return 400; }
      return 200 '${documentText}';
    }

    location = /login {
      ${cookies.map(([name, value]) => `add_header Set-Cookie "${name}=${value}; Path=/";`).join('\n      ')}
      return 200 '${documentText}';
    }

    location = /session {
      set $seen "${cookies.map(([name]) => `$cookie_${name}`).join(' ')}";
      if ($seen != "${cookies.map(([, value]) => value).join(' ')}") { return 400; }
      return 200 '${documentText}';
    }

    location = /cookies { default_type text/plain; return 200 $http_cookie; }
    location = /status { stub_status; }
  }
}
`;
