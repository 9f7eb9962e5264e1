// A script of its own, in CommonJS: the shared worker and the client wrappers would load modules ahead of the clock.
const firstGet = {
  grequests: async (url) => (await require('../../../dist/index.js').get(url)).json(),
  undici: async (url, { undici }) => (await require(undici).request(url)).body.json(),
  http: (url) =>
    new Promise((resolve, reject) => {
      const request = require('node:http').get(url, (response) => {
        let text = '';
        response.on('data', (chunk) => (text += chunk)).on('end', () => resolve(JSON.parse(text)));
      });
      request.on('error', reject);
    }),
  fetch: async (url) => (await fetch(url)).json(),
  got: async (url) => (await import('got')).default(url).json(),
  axios: async (url) => (await require('axios').get(url)).data,
  superagent: async (url) => (await require('superagent').get(url)).body,
};

async function main(job) {
  const start = process.hrtime.bigint();
  const body = await firstGet[job.client](`${job.origin}/json`, job);
  const milliseconds = Number(process.hrtime.bigint() - start) / 1e6;

  (await import('../payloads.mjs')).checkDocument(body);
  process.stdout.write(`${JSON.stringify({ milliseconds })}\n`, () => process.exit());
}

main(JSON.parse(process.argv[2]));
