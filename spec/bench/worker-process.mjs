import { once } from 'node:events';
import { resolve } from 'node:path';
import { createInterface } from 'node:readline';
import { text } from 'node:stream/consumers';

const SAMPLE_TIMEOUT = 15 * 60_000;

// A proxy would take traffic off loopback, and an extra CA bundle adds to start-up and TLS costs.
const environment = Object.fromEntries(
  Object.entries(process.env).filter(([name]) => !/proxy|_CA_BUNDLE$|^NODE_EXTRA_CA_CERTS$/i.test(name)),
);

/** Starts a process for one job. It answers each line on its stdin with a line of figures. */
export function startWorker(scratch, node, { script = 'worker.mjs', nodeFlags = [], ...job }) {
  // Built-in fetch has no CA option; OpenSSL's own store is the way to trust a certificate without a package.
  const needsStore = job.client === 'fetch' && job.secure;
  const args = [
    ...nodeFlags,
    ...(needsStore ? ['--use-openssl-ca'] : []),
    resolve(import.meta.dirname, script),
    JSON.stringify(job),
  ];
  const env = needsStore ? { ...environment, SSL_CERT_FILE: job.certificate } : environment;
  const child = scratch.spawn(node, args, { env });

  const lines = createInterface({ input: child.stdout })[Symbol.asyncIterator]();
  const ended = Promise.all([text(child.stderr), once(child, 'close')]);
  // A worker that died is reported by `sample`, with its own words rather than EPIPE.
  child.stdin.on('error', () => {});

  return {
    async sample() {
      const timer = setTimeout(() => child.kill(), SAMPLE_TIMEOUT);
      child.stdin.write('\n');
      const { value, done } = await lines.next();
      clearTimeout(timer);
      if (!done) return JSON.parse(value);
      const [errors, [code, signal]] = await ended;
      throw new Error(errors.trim() || `ended by ${signal ?? `exit code ${code}`}`);
    },
    async stop() {
      child.stdin.end();
      await ended;
    },
  };
}
