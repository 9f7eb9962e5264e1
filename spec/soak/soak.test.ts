import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { text } from 'node:stream/consumers';
import { expect, onTestFinished, test } from 'vitest';

test('calls to a misbehaving server all settle, none with wrong bytes, and leave nothing behind', async () => {
  const soak = spawn(process.execPath, ['spec/soak/run.mjs', '--calls', '1500', '--seed', '7']);
  onTestFinished(() => void soak.kill());
  const [stdout, stderr, [code]] = await Promise.all([text(soak.stdout), text(soak.stderr), once(soak, 'close')]);

  expect({ code, stderr }, stdout).toEqual({ code: 0, stderr: '' });
  expect(stdout).toMatch(/^settled +1500 of 1500 /m);
  for (const outcome of ['ok', 'ERR_ABORTED', 'ERR_TIMEOUT', 'ERR_CONNECTION', 'ERR_INCOMPLETE_BODY'])
    expect(stdout).toMatch(new RegExp(`^outcomes .*\\b${outcome} \\d`, 'm'));
}, 180_000);
