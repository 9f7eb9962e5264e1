// Takes the settings, a clock's name, and whether it is installed "before" or "after" the package loads.
import { mock } from 'node:test';
import sinon from '@sinonjs/fake-timers';
import smoke from './smoke.cjs';

const [settings, name, when] = process.argv.slice(2);
const clocks = {
  // Node's own sockets stop if `nextTick` is faked.
  sinon: () => sinon.install({ now: Date.now(), toNotFake: ['nextTick', 'queueMicrotask'] }),
  'node:test'() {
    mock.timers.enable({ now: Date.now() });
    return mock.timers;
  },
};

if (when === 'after') await import('grequests');
const clock = clocks[name]();
await smoke(await import('grequests'), settings, (ms) => clock.tick(ms));
