import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { text } from 'node:stream/consumers';
import { expect, onTestFinished, test } from 'vitest';

test('calls to a misbehaving server all settle, agree with what it received, and leave nothing behind', async () => {
  const soak = spawn(process.execPath, ['spec/soak/run.mjs', '--calls', '1200', '--seed', '7']);
  onTestFinished(() => void soak.kill());
  const [stdout, stderr, [code]] = await Promise.all([text(soak.stdout), text(soak.stderr), once(soak, 'close')]);

  expect({ code, stderr }, stdout).toEqual({ code: 0, stderr: '' });
  expect(stdout).toMatch(/^settled +1200 of 1200 /m);
  for (const outcome of [
    'ok',
    'ERR_ABORTED',
    'ERR_TIMEOUT',
    'ERR_CONNECTION',
    'ERR_INCOMPLETE_BODY',
    'ERR_BODY_SOURCE',
  ])
    expect(stdout).toMatch(new RegExp(`^outcomes .*\\b${outcome} \\d`, 'm'));
  for (const behaviour of ['answerEarly', 'closeAfterAnswer', 'writeWhenIdle', 'silentRelay', 'goawayCovering'])
    expect(stdout).toMatch(new RegExp(`^behaviours .*\\b${behaviour} \\d`, 'm'));
}, 180_000);
