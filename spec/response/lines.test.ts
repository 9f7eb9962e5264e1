import { DecodeError, get, request } from 'grequests';
import { describe, expect, test } from 'vitest';
import { collect, failureOf } from '../support/outcomes';
import { direct, ROUTES } from '../support/routes';
import { byteByByte, inPieces, latin1, served, serveLive, typed } from './support';

/** Reads a body that comes at once, and one that comes byte by byte. */
async function expectItems(reader, body, type, items) {
  const whole = await served(body, typed(type), { stream: true });
  const trickled = await inPieces(byteByByte(Buffer.from(body)), typed(type), { stream: true });
  for (const response of [whole, trickled]) expect(await collect(response[reader]())).toEqual(items);
}

describe('lines()', () => {
  test.each([
    ['', []],
    ['\n', ['']],
    ['a', ['a']],
    ['a\nb\r\nc\rd\n', ['a', 'b', 'c', 'd']],
    ['a\r\n\r\n\n\rb\r', ['a', '', '', '', 'b']],
    ['a\u2028b\x85c\fd\0', ['a\u2028b\x85c\fd\0']],
    ['\ufeffé\n\ufeff😀', ['é', '\ufeff😀']],
  ])('splits %j', (body, lines) => expectItems('lines', body, 'text/plain', lines));

  test('with no declared encoding, judges each line by itself', async () => {
    await expectItems('lines', latin1('caf\xc3\xa9\ncaf\xe9'), 'text/plain', ['café', 'café']);
  });

  test.each([
    [undefined, 'é'],
    ['text/plain', 'é'],
    ['application/x-ndjson', '1'],
    ['application/json', '"é"'],
    ['text/xml', '<?xml version="1.0"?><é>'],
    ['text/html', '<p>so far, ASCII'],
    ['text/html', '<meta charset=utf-8>é'],
    ['text/html; charset=utf-8', 'é'],
  ])('under %s, gives %j without waiting for more', async (type, line) => {
    const live = await serveLive(direct, `${line}\r`, typed(type));
    await using response = await get(live.url, { stream: true });
    expect((await response.lines().next()).value).toBe(line);
  });
});

describe('events()', () => {
  const event = (data, more = {}) => ({ event: 'message', data, id: undefined, retry: undefined, ...more });

  describe.each(ROUTES)('$name', (route) => {
    test.each(['GET', 'POST', 'REPORT'])('gives each event of a %s as it is sent', async (method) => {
      const live = await serveLive(route, 'data: one\n\n', typed('text/event-stream'));
      const options = { ...(await route.options()), ...(method !== 'GET' && { json: 'prompt' }), stream: true };
      const events = (await request(method, live.url, options)).events();
      expect((await events.next()).value).toEqual(event('one'));
      live.open.end('event: done\ndata: two\n\n');
      expect(await collect(events)).toEqual([event('two', { event: 'done' })]);
    });
  });

  test.each([
    ['joins data lines', 'data: a\ndata\ndata:b\n\n', [event('a\n\nb')]],
    ['drops one leading space', 'data:  a: b \n\n', [event(' a: b ')]],
    ['takes any line end', 'data: a\r\rdata: b\r\n\r\ndata: c\n\r', [event('a'), event('b'), event('c')]],
    ['gives empty data', 'data\n\ndata:\n\n', [event(''), event('')]],
    ['passes over comments and unknown fields', ': hi\nData: x\ndata : x\nidle\ndata: a\n\n', [event('a')]],
    ['forgets a name after its block', 'event: x\n\ndata: a\n\nevent: y\nevent\ndata: b\n\n', [event('a'), event('b')]],
    ['keeps an id', 'id: 1\n\ndata: a\n\nid: \0\ndata: b\n\n', [event('a', { id: '1' }), event('b', { id: '1' })]],
    ['resets an id', 'id: 1\ndata: a\nid\n\n', [event('a', { id: '' })]],
    ['keeps a delay that is all digits', 'retry: 50\n\nretry: 1s\nretry\ndata: a\n\n', [event('a', { retry: 50 })]],
    ['drops one mark', '\ufeffdata: é\n\n\ufeffdata: b\n\n', [event('é')]],
    ['drops an event that never ends', 'data: a\n\ndata: b\n', [event('a')]],
    ['may have nothing to say', 'unknown\n', []],
  ])('%s', (_, body, events) => expectItems('events', body, 'text/event-stream', events));

  test('is UTF-8 whatever its header says', () =>
    expectItems('events', 'data: é\n\n', 'text/event-stream; charset=latin1', [event('é')]));

  test.each([
    ['hello\ndata: a\n\n', [event('a')]],
    [': idle\n\n', []],
  ])('reads %j under another type', (body, events) => expectItems('events', body, 'text/plain', events));

  test('an error page is not taken for a stream without events', async () => {
    const response = await served('{"error":"no such model"}', typed('application/json'), { stream: true });
    const error = await failureOf(collect(response.events()));
    expect(error).toBeInstanceOf(DecodeError);
    expect(error.message).toMatch(/not an event stream \(status 200, application\/json\).*no such model/);
  });
});
