import { setImmediate as nextTurn } from 'node:timers/promises';
import fc from 'fast-check';
import { get, RequestError } from 'grequests';
import { expect, test } from 'vitest';
import { serveRaw } from '../../support/servers';
import { bytes, cuts, response, split } from './responses';

const RUNS = { seed: 9112, numRuns: 120 };

/** Makes a function that gives the outcome of a call answered with these pieces, each in a packet of its own. */
async function startPlayer() {
  let script;
  const server = await serveRaw(async (socket) => {
    for (const piece of script) {
      socket.write(piece, 'latin1');
      await nextTurn();
      await nextTurn();
    }
    socket.end();
  });
  return async (pieces) => {
    script = pieces;
    try {
      const response = await get(server.url, { keepAlive: false });
      const { statusCode, statusText, headers } = response;
      return { statusCode, statusText, headers: [...headers], body: response.bytes().toString('latin1') };
    } catch (error) {
      expect(error).toBeInstanceOf(RequestError);
      return { code: error.code };
    }
  };
}

test('a response reads the same however its bytes are split', async () => {
  const play = await startPlayer();
  await fc.assert(
    fc.asyncProperty(response, cuts, async ({ wire, body }, at) => {
      const whole = await play([wire]);
      expect(whole.body).toBe(body);
      expect(await play(split(wire, at))).toEqual(whole);
    }),
    RUNS,
  );
});

test('a framed response cut at any byte is an error', async () => {
  const play = await startPlayer();
  await fc.assert(
    fc.asyncProperty(response, fc.nat(), async ({ wire }, at) => {
      expect((await play([wire.slice(0, at % wire.length)])).code).toMatch(/^ERR_(?:CONNECTION|INCOMPLETE_BODY)$/);
    }),
    RUNS,
  );
});

test('a damaged response gives one outcome, a response or one of our errors, however it is split', async () => {
  const play = await startPlayer();
  await fc.assert(
    fc.asyncProperty(response, fc.nat(), fc.nat(3), bytes, cuts, async ({ wire }, where, lost, noise, at) => {
      const damaged = wire.slice(0, where % wire.length) + noise + wire.slice((where % wire.length) + lost);
      expect(await play(split(damaged, at))).toEqual(await play([damaged]));
    }),
    RUNS,
  );
});

const LONG = 250_000;
const OK = 'HTTP/1.1 200 OK\r\n';
const CHUNKED = `${OK}Transfer-Encoding: chunked\r\n\r\n`;

test.each([
  ['spaces in the status line', `HTTP/1.1${' '.repeat(LONG)}x\r\n\r\n`, { code: 'ERR_CONNECTION' }],
  ['spaces in a name', `${OK}a${' '.repeat(LONG)}b: 1\r\n\r\nok`, { body: 'ok' }],
  ['carriage returns in a value', `${OK}a: ${'\r'.repeat(LONG)}b\r\n\r\nok`, { body: 'ok' }],
  ['folds', `${OK}a: 1\r\n${' b\n'.repeat(LONG / 3)}\r\nok`, { body: 'ok' }],
  ['lengths', `${OK}Content-Length: ${'2,'.repeat(LONG / 2)}\r\n\r\nok`, { body: 'ok' }],
  ['zeros in a length', `${OK}Content-Length: ${'0'.repeat(LONG)}x\r\n\r\nok`, { body: 'ok' }],
  ['zeros in a chunk size', `${CHUNKED}${'0'.repeat(LONG)}x\r\n`, { code: 'ERR_INCOMPLETE_BODY' }],
  ['spaces in a chunk size', `${CHUNKED}${' '.repeat(LONG)}x\r\n`, { code: 'ERR_INCOMPLETE_BODY' }],
  ['tiny chunks', `${CHUNKED}${'1 \na\n'.repeat(50_000)}0\n\n`, { body: 'a'.repeat(50_000) }],
  ['interim responses', `${'HTTP/1.1 102\n\n'.repeat(20_000)}${OK}\r\nok`, { body: 'ok' }],
])('a very long run of %s comes to an end', async (_, wire, outcome) => {
  const play = await startPlayer();
  expect(await play([wire])).toMatchObject(outcome);
});
