import { expect, test } from 'vitest';
import { breachesOf } from './server/rules.mjs';

const arrival = (more = {}) => ({
  hop: 0,
  method: 'PUT',
  version: '1.1',
  position: 0,
  connection: {},
  upload: 'whole',
  home: true,
  authorized: true,
  ...more,
});
const repeated = (count, more = {}) => Array.from({ length: count }, () => arrival(more));
const post = { method: 'POST' };
const cut = { upload: 'partial', succeeded: true };
const answered = arrival({ method: 'GET', answered: true, succeeded: true });
const range = { ...answered, ranged: true };
const first = arrival({ ...post, answered: true });

const TOO_OFTEN = 'sent no more often than permitted';

// A correct client never shows that a rule can be broken, so each is given an entry that breaks it.
test.each([
  ['a cut upload that gave 200', {}, [arrival(cut)], ['success means the whole upload']],
  ['the same, where the server stopped reading', {}, [arrival({ ...cut, stoppedReading: true })], []],
  ['half an upload with a clean end', {}, [arrival({ upload: 'damaged' })], ['a cut upload never looks whole']],
  ['a POST twice', post, repeated(2, post), ['a POST is acted on once', TOO_OFTEN]],
  ['a POST twice, by leave', { ...post, retries: 1, retriesPost: true }, repeated(2, post), []],
  ['a POST refused 11 times', post, repeated(11, { ...post, refused: true }), []],
  ['a POST refused 12 times', post, repeated(12, { ...post, refused: true }), [TOO_OFTEN]],
  ['an unanswered PUT twice', {}, repeated(2), []],
  ['an unanswered PUT three times', {}, repeated(3), [TOO_OFTEN]],
  ['an answered PUT twice', {}, repeated(2, { answered: true }), [TOO_OFTEN]],
  ['a download that starts over', { retries: 1 }, [answered, range, answered], []],
  ['the same with no range', { retries: 1 }, [answered, answered, answered], [TOO_OFTEN]],
  ['a stream twice', { upload: 'stream' }, repeated(2, { received: 1 }), [TOO_OFTEN]],
  ['an unread stream twice', { upload: 'stream' }, repeated(2, { received: 0 }), []],
  ['a resend on a used connection', {}, repeated(2, { position: 3 }), ['a resend takes a new connection']],
  [
    'a POST redirected down the connection that it opened',
    { ...post, episode: 'any' },
    [first, { ...first, hop: 1, position: 1 }],
    ['a POST follows up on a connection known to stay open'],
  ],
  ['a reset with INTERNAL_ERROR', { episode: 'any' }, [arrival({ resetCode: 2 })], ['an abort is a CANCEL']],
  ['a password at another origin', {}, [arrival({ home: false })], ['credentials stay with their origin']],
])('the ledger judges %s', (_, plan, arrivals, broken) => {
  const entry = { plan: { method: 'PUT', upload: 'bytes', retries: 0, ...plan }, outcome: { code: 'ok' }, arrivals };
  expect(breachesOf(entry).map(([rule]) => rule)).toEqual(broken);
});

test.each([
  ['POST', 'closing', []],
  ['POST', 'steady', ['a healthy server is reached']],
  ['PUT', 'closing', ['a healthy server is reached']],
])('the ledger judges a %s that lost its connection to a %s origin', (method, origins, broken) => {
  const entry = { plan: { spared: true, method, origins }, outcome: { code: 'ERR_CONNECTION' }, arrivals: [] };
  expect(breachesOf(entry).map(([rule]) => rule)).toEqual(broken);
});
