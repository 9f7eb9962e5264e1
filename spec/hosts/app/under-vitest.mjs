import { test, vi } from 'vitest';
import smoke from './smoke.cjs';

const { SETTINGS, CLOCK, WHEN } = process.env;

test('runs the smoke program', { timeout: 60_000 }, async () => {
  if (WHEN === 'after') await import('grequests');
  if (CLOCK) vi.useFakeTimers();
  await smoke(await import('grequests'), SETTINGS, CLOCK && vi.advanceTimersByTime);
});
