import process from 'node:process';
import { Session } from 'grequests';

const [url, ca] = process.argv.slice(2);
const session = new Session({ tls: { ca }, http2: true });
console.log((await session.post(url, { json: {} })).string());
await session.close();
