// A tour of the main job: npm run demo
import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { basename, join } from 'node:path';
import { fileUploadFromGlob, get, Session } from 'grequests';
import { drawBar } from './progress-bar.mjs';
import { CATALOGUE_SHA256, openTeaShop } from './tea-shop.mjs';

const shop = await openTeaShop();
const folder = await mkdtemp(join(tmpdir(), 'grequests-demo-'));
const session = new Session({ baseUrl: shop.url, timeouts: { total: 30_000 }, raiseForStatus: true });

try {
  console.log('\nA query, from one options object');
  const found = await get(`${shop.url}/search`, { params: { kind: 'green' } });
  console.log(`  GET ${found.url} -> ${found.statusCode} ${found.statusText}`);
  for (const tea of found.json()) console.log(`  ${tea.id}. ${tea.name}`);

  console.log('\nA login whose cookie is kept');
  const login = await session.post('login', { data: { user: 'ada', password: 'oolong', csrf: 'c5rf' } });
  console.log(`  POST /login -> ${login.history[0].statusCode}, setting`, login.history[0].cookies);
  const account = await session.get('account');
  console.log(`  GET /account -> ${account.statusCode}: ${/<h1>(.*?)</.exec(account.string())[1]}`);

  console.log('\nAn upload of *.png');
  await writeFile(join(folder, 'leaf.png'), Buffer.alloc(2048));
  await writeFile(join(folder, 'pot.png'), Buffer.alloc(512));
  const upload = await session.post('photos', { files: await fileUploadFromGlob(join(folder, '*.png')) });
  for (const { field, name, type, size } of upload.json()) console.log(`  ${field}: ${name}, ${type}, ${size} bytes`);

  console.log('\nXML');
  const stock = await session.get('stock.xml');
  console.log(`  ${stock.string()}\n  ${JSON.stringify(stock.xml())}`);

  console.log('\nA download, checked against its SHA-256');
  const saved = await session.download('catalogue', folder, {
    checksum: { sha256: CATALOGUE_SHA256 },
    onDownloadProgress: ({ percent, bytesPerSecond }) => drawBar(percent, `${(bytesPerSecond / 1e6).toFixed(1)} MB/s`),
  });
  console.log(`  saved ${basename(saved.path)}, ${saved.size} bytes\n`);
} finally {
  await session.close();
  await rm(folder, { recursive: true });
  shop.close();
}
