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
