import { describe, expect, test } from 'vitest';
import { served, typed } from './support';

describe('contentType', () => {
  test.each([
    ['application/json', 'application/json', {}],
    ['application/json; charset=utf-8', 'application/json', { charset: 'utf-8' }],
    ['Text/CSV \t;\tHeader=Present ; x=1', 'text/csv', { header: 'Present', x: '1' }],
    ['a/b; q="x;y, \\"z\\"" junk; r=""', 'a/b', { q: 'x;y, "z"', r: '' }],
    ['a/b; q="open\\', 'a/b', { q: 'open\\' }],
    ['a/b; q=1; Q=2', 'a/b', { q: '1' }],
    ['a/b;; flag; q=; q=2', 'a/b', { q: '2' }],
    ['a/b; boundary=YWI=', 'a/b', { boundary: 'YWI=' }],
    ['a/b; q =1; r= 2; é=3; =4', 'a/b', { r: ' 2' }],
    ['a/b; q= "1"; r=\'2\'', 'a/b', { q: ' "1"', r: "'2'" }],
    ['a/b; size=5"; charset=big5', 'a/b', { size: '5"', charset: 'big5' }],
    ['a/b; <x; charset=big5', 'a/b', { charset: 'big5' }],
    ['a/b; __proto__=1', 'a/b', JSON.parse('{"__proto__":"1"}')],
    [['a/b; charset=big5', 'c/d'], 'c/d', {}],
    [['a/b; charset=big5', 'A/B; q=1'], 'a/b', { q: '1', charset: 'big5' }],
    [['a/b; charset=big5', 'a/b; charset=gbk'], 'a/b', { charset: 'gbk' }],
    [['a/b', '*/*', '', 'junk'], 'a/b', {}],
    [['<', 'a/b'], 'a/b', {}],
    [['a/b; q="', 'c/d'], 'a/b', { q: ', c/d' }],
  ])('reads %j as a browser does', async (header, type, parameters) => {
    expect((await served('', typed(header))).contentType).toEqual({ type, parameters });
  });

  test.each([undefined, '', 'html', 'a/', '/b', 'a /b', 'a/b c', 'a/b/c', 'a/b\xa0', 'charset=utf-8'])(
    'is undefined for %j',
    async (header) => {
      expect((await served('', typed(header))).contentType).toBeUndefined();
    },
  );
});

describe('links', () => {
  async function linksOf(header) {
    const response = await served('', { Link: header });
    return JSON.parse(JSON.stringify(response.links).replaceAll(response.url, '/'));
  }

  test.each([
    ['</2>; rel="next", </9>;rel=last', { next: '/2', last: '/9' }],
    [['</2>; rel=next', '<https://other.test/9>; rel=last'], { next: '/2', last: 'https://other.test/9' }],
    ['</a,b;c?d="e>; rel=next', { next: '/a,b;c?d=%22e' }],
    ['</2>; title="a, <b>; rel=c"; rel=next', { next: '/2' }],
    ['</2> ; REL = "Next  LAST"', { next: '/2', last: '/2' }],
    ["</2>; rel='next'", { next: '/2' }],
    ['</2>; rel=next; rel=last, </3>; rel=next', { next: '/2' }],
    ['</2>; rel=next; anchor="/other", </3>; rel=next', { next: '/3' }],
    ['</2>; rel=next; url=/elsewhere', { next: '/2' }],
    ['<>; rel=self', { self: '/' }],
    ['</caf\xc3\xa9>; rel=next', { next: '/caf%C3%A9' }],
    [', /1; rel=a, </2>, <http://[>; rel=b,, </3>; rel=c, </4; rel=d', { c: '/3' }],
    ['</2>; rel=__proto__', JSON.parse('{"__proto__":"/2"}')],
    [[], {}],
  ])('reads %j', async (header, urls) => {
    const links = Object.entries(await linksOf(header));
    expect(links.map(([rel, { url }]) => [rel, url])).toEqual(Object.entries(urls));
  });

  test('keeps the other parameters', async () => {
    const { next } = await linksOf('</2>; rel=next; Type="text/html"; crossorigin; anchor="#a"; title="\\"2\\""');
    expect(next).toEqual({ url: '/2', rel: 'next', type: 'text/html', crossorigin: '', anchor: '#a', title: '"2"' });
  });

  test.each([
    ['title="gr\xc3\xbcn"', 'grün'],
    ["title*=UTF-8'de'gr%c3%bcn; title=green", 'grün'],
    ["title=green; title*=iso-8859-1''gr%FCn", 'grün'],
    ["title=green; title*=unheard-of''gr%FCn", 'green'],
    ['title=green; title*=gr%FCn', 'green'],
  ])('decodes %s', async (parameters, title) => {
    expect((await linksOf(`</2>; rel=next; ${parameters}`)).next.title).toBe(title);
  });
});
