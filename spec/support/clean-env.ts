// The machine's own proxies, authorities and .netrc must not reach a test. Tests set theirs with `vi.stubEnv`.
import { afterEach, vi } from 'vitest';

for (const name of Object.keys(process.env)) {
  if (/^(?:(?:https?|all|no)_proxy|requests_ca_bundle|node_tls_reject_unauthorized|node_debug)$/i.test(name))
    delete process.env[name];
}
process.env.NETRC = '/nonexistent/netrc';

afterEach(() => vi.unstubAllEnvs());
