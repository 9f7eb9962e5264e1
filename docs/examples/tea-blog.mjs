// The small local site that polite-crawler.mjs visits.
import { once } from 'node:events';
import { createServer } from 'node:http';

const POSTS = 12;

async function listen(host, handler) {
  const server = createServer(handler);
  await once(server.listen(0, host), 'listening');
  return { url: `http://${host}:${server.address().port}`, close: () => void server.close() };
}

export async function openTeaBlog() {
  // Stands for a service on the crawler's own network. Some systems have no 127.0.0.2, and go without.
  const intranet = await listen('127.0.0.2', (_, response) => response.end('secret')).catch(() => undefined);

  const pages = new Map([['/', ['/posts/1', '/drafts/1', '/gone', ...(intranet ? [intranet.url] : [])]]]);
  for (let post = 1; post <= POSTS; post++) {
    const related = [1, post * 2, post * 2 + 1].filter((other) => other <= POSTS);
    pages.set(`/posts/${post}`, ['/', ...related.map((other) => `/posts/${other}#top`)]);
  }

  const blog = await listen('127.0.0.1', ({ url, headers }, response) => {
    if (url === '/robots.txt') return response.end('User-agent: *\nDisallow: /drafts/\n');
    if (!pages.has(url)) return response.writeHead(404).end();
    // A post stays fresh for an hour. The front page must be checked each time.
    response.setHeader('Cache-Control', url === '/' ? 'no-cache' : 'max-age=3600').setHeader('ETag', '"1"');
    if (headers['if-none-match'] === '"1"') return response.writeHead(304).end();
    const links = pages.get(url).map((href) => `<a href="${href}">more</a>`);
    response.setHeader('Content-Type', 'text/html').end(links.join('\n'));
  });
  return { url: blog.url, close: () => [blog, intranet].forEach((server) => server?.close()) };
}
