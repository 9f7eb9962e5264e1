import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { expect, inject, test } from 'vitest';
import { run } from './run';

const folder = join(inject('project'), 'examples');
cpSync('docs/examples', folder, { recursive: true });

test.each([
  ['demo', /Longjing.*Hello, Ada.*file2: pot\.png, image\/png.*"@id":"001".*100%.*saved catalogue-current\.txt/s],
  ['login-and-scrape', /Thé vert, €4/],
  ['api-wrapper', /pass 4\n. fail 0/],
  ['bulk-download', /100% of 6 files\n(saved catalogue-\d+\.txt\n){6}$/],
  ['custom-auth', /^200 { accepted: true }/],
  ['polite-crawler', /13 fetched, 0 unchanged.*ERR_BLOCKED_ADDRESS.*0 fetched, 1 unchanged, 12 from the cache/s],
])('%s runs to its end', async (name, output) => {
  expect(await run(process.execPath, [`${name}.mjs`], { cwd: folder })).toMatch(output);
});
