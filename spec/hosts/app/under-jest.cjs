/* global jest, test */
const smoke = require('./smoke.cjs');

const { SETTINGS, CLOCK, WHEN } = process.env;

test('runs the smoke program', async () => {
  if (WHEN === 'after') require('grequests');
  if (CLOCK) jest.useFakeTimers({ legacyFakeTimers: CLOCK === 'legacy' });
  await smoke(require('grequests'), SETTINGS, CLOCK && jest.advanceTimersByTime);
}, 60_000);
