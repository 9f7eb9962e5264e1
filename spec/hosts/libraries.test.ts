import { inject, test } from 'vitest';
import { run } from '../package/run';
import { expectSmokeToPass } from './servers';

// The interceptors open a connection for each call that they let through, and global-agent's agent keeps none alive.
test.each([
  ['global-agent', { reuse: false }],
  ['nock', { reuse: false }],
  ['msw', { reuse: false }],
  ['OpenTelemetry', {}],
])('runs with %s loaded', (name, except) =>
  expectSmokeToPass(
    (settings) => run(process.execPath, ['beside.cjs', settings, name], { cwd: inject('app') }),
    except,
  ),
);
