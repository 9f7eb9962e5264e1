// An episode is a few calls with a session and an origin to themselves. What became of their connections is then known
// exactly, and so is which calls must succeed. A call's `script` names the server's behaviour for each of its requests
// in turn, and the last one repeats.
import { existsSync } from 'node:fs';
import { constants as http2 } from 'node:http2';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { dice, PROTOCOLS } from '../plan.mjs';
import { sessionWith } from './build.mjs';

const HTTP1 = ['http', 'https'];
const GOAWAY_CODES = ['NO_ERROR', 'INTERNAL_ERROR', 'REFUSED_STREAM', 'CANCEL', 'ENHANCE_YOUR_CALM'];
const POST = { method: 'POST', upload: 'bytes' };
const PUT = { method: 'PUT', upload: 'bytes' };

// A run begins with every variant of every episode, so that a short one meets them all. Later they are rarer.
const EARLY_SPACING = 4;
const LATER_SPACING = 100;

const EPISODES = {
  slowSourceAfterEarlyAnswer: {
    variants: { protocol: PROTOCOLS, behaviour: ['answerEarly', 'answerEarlyInPieces'], pause: [50, 1_500] },
    // The session closes as soon as the call ends, which must cut nothing.
    run: ({ call, behaviour, pause }) => call({ ...PUT, upload: 'generator', pause, script: [behaviour] }),
  },

  failingSourceAfterEarlyAnswer: {
    variants: { protocol: PROTOCOLS, behaviour: ['answerEarly', 'answerEarlyInPieces'] },
    run: ({ call, behaviour }) => call({ ...POST, upload: 'failing', pause: 200, script: [behaviour], spared: false }),
  },

  serverStopsReading: {
    variants: { protocol: PROTOCOLS, behaviour: ['answerAndNeverRead', 'answerAndDeclineUpload'] },
    run: ({ call, behaviour }) => call({ ...POST, upload: 'endless', script: [behaviour] }),
  },

  abortedUpload: {
    variants: { protocol: PROTOCOLS },
    async run({ call }) {
      await call();
      await call({ ...PUT, upload: 'generator', pause: 600, abortAfter: 200, spared: false });
      return call(POST);
    },
  },

  idleConnectionSpoiled: {
    variants: { protocol: PROTOCOLS, behaviour: ['closeWhenIdle', 'writeWhenIdle'], busy: [true, false] },
    async run({ call, behaviour, busy, marker, pick }) {
      await call({ script: [behaviour], marker });
      await (busy ? blockUntilExists(marker) : waitUntilExists(marker));
      return call(behaviour === 'closeWhenIdle' ? POST : pick([POST, {}]));
    },
  },

  everyIdleConnectionStale: {
    variants: { protocol: PROTOCOLS },
    async run({ call, pick }) {
      await Promise.all([call(), call(), call()]);
      return call({ ...pick([PUT, { method: 'DELETE' }, {}]), script: ['hangUpIfReused'] });
    },
  },

  followUpAfterSilentClose: {
    variants: { protocol: HTTP1, behaviour: ['redirectThenClose', 'busyThenClose', 'busy'] },
    run: ({ call, behaviour }) =>
      call({
        ...POST,
        retries: behaviour === 'redirectThenClose' ? 0 : 1,
        retriesPost: true,
        script: [behaviour, 'answer'],
      }),
  },

  expectationFailed: {
    variants: { protocol: PROTOCOLS, spared: [true, false] },
    run: ({ call, spared }) =>
      call({ ...POST, expectsContinue: true, spared, script: ['failExpectation', ...(spared ? ['answer'] : [])] }),
  },

  hangUpAmongBusyCalls: {
    variants: { protocol: HTTP1, request: [{ method: 'DELETE' }, POST] },
    maxSockets: 2,
    async run({ call, request }) {
      const keepBusy = async () => {
        for (let turn = 0; turn < 6; turn++) await call();
      };
      const loops = Array.from({ length: 8 }, keepBusy);
      const outcome = await call({ ...request, script: ['hangUpAfterUpload'], spared: false });
      await Promise.all(loops);
      return outcome;
    },
  },

  silentRelay: {
    variants: { protocol: PROTOCOLS },
    front: 'relay',
    async run({ call, silence }) {
      await call();
      await silence();
      for (let tries = 0; tries < 8; tries++) if ((await call({ signalTimeout: 500, spared: false })) === 'ok') break;
      return call({ signalTimeout: 20_000 });
    },
  },

  goaway: {
    variants: { protocol: ['h2'], code: GOAWAY_CODES, refuses: [true, false] },
    async run({ call, code, refuses }) {
      const goawayCode = http2[`NGHTTP2_${code}`];
      await call();
      const script = refuses ? ['goawayRefusing', 'answer'] : ['goawayCovering'];
      await call({ ...POST, goawayCode, script, spared: refuses });
      return call(POST);
    },
  },

  goawayBeforeAnyStream: {
    variants: { protocol: ['h2'] },
    front: 'goawayFirst',
    run: ({ call }) => call(POST),
  },

  everyStreamRefused: {
    variants: { protocol: ['h2'] },
    run: ({ call }) => call({ ...POST, script: ['refuse'], spared: false }),
  },
};

const VARIANTS = Object.entries(EPISODES).flatMap(([episode, { variants }]) =>
  Object.entries(variants).reduce(
    (rows, [name, values]) => rows.flatMap((row) => values.map((value) => ({ ...row, [name]: value }))),
    [{ episode }],
  ),
);

/** The episode that takes this call's place, if one does. */
export function episodeOf(seed, id, engines) {
  const { percent, pick } = dice(seed, id, 'episode');
  const early = id < VARIANTS.length * EARLY_SPACING;
  if (id % (early ? EARLY_SPACING : LATER_SPACING) !== 0) return undefined;
  return {
    id,
    ...(early ? VARIANTS[id / EARLY_SPACING] : pick(VARIANTS)),
    proxied: percent(25),
    engine: pick(engines),
  };
}

/** Gives the outcome of the call that the episode is about. */
export async function runEpisode(variant, { seed, caller, server, folder }) {
  const { id, episode, protocol, proxied, engine } = variant;
  const { run, front, maxSockets } = EPISODES[episode];
  const session = sessionWith({ maxSockets });
  const origin = await server.ask('openOrigin', protocol, front);
  const common = { episode, protocol, http2: protocol === 'h2', proxied, engine, reader: 'buffered', size: 100 };
  const defaults = { spared: true, method: 'GET', uploadIndex: 2, retries: 0, script: ['answer'] };
  let steps = 0;
  const outcome = await run({
    ...variant,
    pick: dice(seed, id, 'steps').pick,
    marker: join(folder, `${id}.marker`),
    call: (plan) => caller.call({ id: `${id}.${steps++}`, ...common, ...defaults, ...plan }, session, origin),
    silence: () => server.ask('silence', origin),
  });
  await session.close();
  server.tell('closeOrigin', origin);
  return outcome;
}

/** Keeps the event loop from running, as a long computation does, until well after the server has acted. */
function blockUntilExists(path) {
  const block = (time) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, time);
  const deadline = Date.now() + 20_000;
  while (!existsSync(path) && Date.now() < deadline) block(5);
  block(100);
}

async function waitUntilExists(path) {
  while (!existsSync(path)) await sleep(10);
}
