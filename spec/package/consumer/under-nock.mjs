import nock from 'nock';
import { makeCalls } from './intercepted.mjs';

nock('http://api.test').get('/teas').query({ kind: 'green' }).reply(200, ['green']);
nock('https://api.test')
  .post('/login', { user: 'ada' })
  .reply(303, '', { Location: '/home', 'Set-Cookie': 'user=ada' })
  .get('/home')
  .matchHeader('Cookie', 'user=ada')
  .reply(200, 'user=ada')
  .post('/upload')
  .reply(200, (_, body) => /filename="(.*?)"/.exec(body)[1]);

await makeCalls();
