import assert from 'node:assert/strict';
import { createClient } from '../clients/index.mjs';

export async function measure(job) {
  const { file, sink } = job;
  const client = await createClient(job);
  const start = performance.now();
  const { bytes, type } = await client.upload(sink, file.path);
  const milliseconds = performance.now() - start;

  assert.match(type, /^multipart\/form-data; ?boundary=/);
  const framing = bytes - file.size;
  assert.ok(framing > 0 && framing < 1024, `${bytes} bytes arrived for a file of ${file.size}`);
  return { milliseconds };
}
