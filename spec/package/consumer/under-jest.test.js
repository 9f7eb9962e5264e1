/* global expect, jest, test */
const grequests = require('grequests');
const mainJob = require('./main-job.cjs');

test('does the main job', async () => {
  expect(await mainJob(grequests)).toEqual(JSON.parse(process.env.EXPECTED));
}, 60_000);

test('can be spied on', async () => {
  jest.spyOn(grequests, 'get').mockResolvedValue(grequests.Response.from({ json: [1] }));
  expect((await grequests.get(process.env.SERVER)).json()).toEqual([1]);
});

test('keeps one copy of each class when a module loads after a reset', async () => {
  let fresh;
  jest.isolateModules(() => (fresh = require('grequests')));
  jest.resetModules();
  expect(() => fresh.Response.from({ body: '<a>' }).xml()).toThrow(fresh.DecodeError);
});

test('can be mocked in part', () => {
  jest.resetModules();
  jest.doMock('grequests', () => ({ ...jest.requireActual('grequests'), get: jest.fn() }));
  expect(require('grequests').Response.from({ body: '<a>1</a>' }).xml()).toEqual({ a: '1' });
});
