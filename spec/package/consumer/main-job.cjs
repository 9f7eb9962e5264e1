// Touches every dependency that loads on first use, and gives what the server made of each call.
const { mkdtempSync, readFileSync, rmSync, writeFileSync } = require('node:fs');
const { tmpdir } = require('node:os');
const { join } = require('node:path');

module.exports = async function mainJob({ get, Session, fileUploadFromGlob, RequestError }) {
  const { SERVER, SECURE_SERVER, PROXY, CA } = process.env;
  const folder = mkdtempSync(join(tmpdir(), 'main-job-'));
  const session = new Session({ baseUrl: SERVER });
  const proxied = { proxies: { all: PROXY }, tls: { ca: CA } };
  try {
    writeFileSync(join(folder, 'leaf.png'), 'a leaf');
    await session.post('login', { data: { user: 'ada' } });
    const upload = await session.post('echo', { files: await fileUploadFromGlob(join(folder, '*.png')) });
    const events = [];
    for await (const { data } of (await session.get('events', { stream: true })).events()) events.push(data);
    const { path } = await session.download('named', folder);
    const refusal = await get('no URL').catch((error) => error);
    return {
      query: (await get(`${SERVER}/echo`, { params: { q: ['tea', 'milk'] } })).json().url,
      json: (await session.post('echo', { json: { at: new Date(0), bytes: [1] } })).json().body,
      cookie: upload.json().cookie,
      upload: /filename="(.*)"\r\nContent-Type: (.*)\r\n\r\n(.*)\r\n/.exec(upload.json().body).slice(1),
      shiftJis: (await session.get('shift-jis')).string(),
      meta: (await session.get('meta')).string().slice(-2),
      xml: (await session.get('xml')).xml(),
      events,
      download: [path.slice(folder.length + 1), readFileSync(path, 'utf8')],
      forwarded: (await get(`${SERVER}/echo`, proxied)).statusCode,
      tunnelled: (await get(`${SECURE_SERVER}/echo`, proxied)).statusCode,
      refusal: [refusal.constructor.name, refusal instanceof RequestError],
    };
  } finally {
    await session.close();
    rmSync(folder, { recursive: true });
  }
};
