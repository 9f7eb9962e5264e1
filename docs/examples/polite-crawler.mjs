// Crawls a site twice: slowly, within robots.txt, never onto a private network, and the second time from the cache.
import { Pool, Session } from 'grequests';
import { openTeaBlog } from './tea-blog.mjs';

const blog = await openTeaBlog();
const session = new Session({
  userAgent: 'tea-crawler/1.0 (+https://example.com/crawler)',
  // Links come from strangers. A real crawler has `publicOnly: true`; this one must reach its local site.
  publicOnly: { allow: ['127.0.0.1'] },
  proxies: false,
  // Unlike a Pool's limits, these count robots.txt, redirects and retries, and leave out the cache's answers.
  throttle: { perHost: 2, ratePerSecond: 20 },
  // To keep it from run to run: `new DiskCache('.cache/crawl')`.
  cache: true,
  retry: 2,
  timeouts: { attempt: 10_000 },
  maxResponseSize: 2 * 1024 * 1024,
  raiseForStatus: true,
});
const pool = new Pool({ session, concurrency: 8 });

// These two are enough for this site. Real ones need a parser for robots.txt, and one for HTML.
const disallowedIn = (robots) => [...robots.matchAll(/^Disallow: *(\S+)/gim)].map(([, prefix]) => prefix);
const linksIn = (page) => [...page.string().matchAll(/href="([^"#]+)/g)].map(([, href]) => URL.parse(href, page.url));

const disallowedByOrigin = new Map();

async function isAllowed({ origin, pathname }) {
  if (!disallowedByOrigin.has(origin)) {
    const robots = await session.get(`${origin}/robots.txt`).catch(() => undefined);
    disallowedByOrigin.set(origin, disallowedIn(robots?.string() ?? ''));
  }
  return !disallowedByOrigin.get(origin).some((prefix) => pathname.startsWith(prefix));
}

async function crawl(start) {
  const seen = new Set([start]);
  const counts = { miss: 0, hit: 0, revalidated: 0, stale: 0 };
  const failures = [];
  let done = 0;
  const progress = () =>
    `${done} of ${seen.size} pages: ${counts.miss} fetched, ${counts.revalidated} unchanged, ` +
    `${counts.hit + counts.stale} from the cache, ${failures.length} failed`;

  // Breadth first: the links of one round are the input of the next.
  for (const queue = [start]; queue.length > 0;) {
    for await (const { url, response, error } of pool.get(queue.splice(0))) {
      done++;
      if (error) failures.push(`${error.code} ${url}`);
      else counts[response.cacheStatus]++;
      for (const link of response ? linksIn(response) : []) {
        if (!link?.protocol.startsWith('http') || seen.has(link.href) || !(await isAllowed(link))) continue;
        seen.add(link.href);
        queue.push(link.href);
      }
      if (process.stdout.isTTY) process.stdout.write(`\r${progress()}\x1b[K`);
    }
  }
  console.log(process.stdout.isTTY ? '' : progress());
  for (const failure of failures.sort()) console.log(`  ${failure}`);
}

await crawl(`${blog.url}/`);
await crawl(`${blog.url}/`);

await session.close();
blog.close();
