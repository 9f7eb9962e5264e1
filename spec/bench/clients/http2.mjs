import { connect } from 'node:http2';

export function createClient({ ca }) {
  let session;
  return {
    get(url) {
      const { origin, pathname } = new URL(url);
      session ??= connect(origin, { ca });
      return new Promise((resolve, reject) => {
        const chunks = [];
        const stream = session.request({ ':path': pathname });
        stream.on('data', (chunk) => chunks.push(chunk)).on('error', reject);
        stream.on('end', () => resolve(Buffer.concat(chunks)));
      }).then((body) => JSON.parse(body.toString()));
    },
  };
}
