// The calls that nock and msw must see. The names are made up, and would resolve to nothing.
import { fileUploadFromDisk, get, Session } from 'grequests';

export async function makeCalls() {
  const lookup = (name, _, done) => done(new Error(`${name} was not intercepted`));
  const session = new Session({ baseUrl: 'https://api.test', lookup });
  const results = [
    (await get('http://api.test/teas', { params: { kind: 'green' }, lookup })).json(),
    (await session.post('login', { json: { user: 'ada' } })).string(),
    (await session.post('upload', { files: await fileUploadFromDisk('package.json') })).string(),
    (await get(process.env.SERVER)).string(),
  ];
  console.log(JSON.stringify(results));
}
