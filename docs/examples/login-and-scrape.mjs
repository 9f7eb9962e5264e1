// Logs in through a form, saves the cookies, and reads a members' page from a second session.
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Session } from 'grequests';
import { openTeaShop } from './tea-shop.mjs';

const shop = await openTeaShop();
const folder = await mkdtemp(join(tmpdir(), 'scrape-'));
const cookieFile = join(folder, 'cookies.json');

const today = new Session({ baseUrl: shop.url, raiseForStatus: true });
const form = await today.get('login');
const [, csrf] = /name="csrf" value="(.*?)"/.exec(form.string());
await today.post('login', { data: { user: 'ada', password: 'oolong', csrf } });
await today.saveCookies(cookieFile);
await today.close();

const tomorrow = new Session({ baseUrl: shop.url, raiseForStatus: true });
await tomorrow.loadCookies(cookieFile);
const page = await tomorrow.get('account');
// The page names its charset only in a <meta>, which string() reads.
console.log(`Orders, from a page in ${page.encoding}:`);
for (const [, order] of page.string().matchAll(/<li>(.*?)<\/li>/g)) console.log(`- ${order}`);
await tomorrow.close();

await rm(folder, { recursive: true });
shop.close();
