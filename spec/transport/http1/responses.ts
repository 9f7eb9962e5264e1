// Generates responses as careless servers write them, for the property tests.
import fc from 'fast-check';

export function split(text, cuts) {
  const edges = [0, ...cuts.map((cut) => cut % (text.length + 1)).sort((a, b) => a - b), text.length];
  return edges.slice(1).map((end, at) => text.slice(edges[at], end));
}

export const cuts = fc.array(fc.nat(400), { minLength: 1, maxLength: 12 });
export const bytes = fc.string({ unit: fc.constantFrom(...'\r\n\0\xff 0a5:;H'), minLength: 1, maxLength: 20 });
export const response = fc
  .record({
    end: fc.constantFrom('\r\n', '\r\n', '\n', '\r\r\n'),
    before: fc.constantFrom('', '', '\r\n', ' ', 'HTTP/1.1 100 Continue\r\n\r\n'),
    status: fc.constantFrom('HTTP/1.1 200 OK', 'HTTP/1.1 404  Not Found ', 'HTTP/1.0 200', 'HTTP/1.1 200 \xe9'),
    fields: fc.array(fc.constantFrom('A: 1', 'a:2 ', 'B : 3', ' folded', 'junk', 'C: \0', 'D:'), { maxLength: 4 }),
    coding: fc.constantFrom(undefined, 'chunked', 'Chunked'),
    extension: fc.constantFrom('', ' ', ';a=b'),
    chunks: fc.array(bytes, { minLength: 1, maxLength: 4 }),
  })
  .map(({ end, before, status, fields, coding, extension, chunks }) => {
    const body = chunks.join('');
    const framing = coding ? `transfer-encoding: ${coding}` : `content-length: ${body.length}`;
    const framed = [...chunks, ''].map((chunk) => chunk.length.toString(16) + extension + end + chunk + end).join('');
    return {
      body,
      wire: before + [status, framing, ...fields.toReversed(), 'Z: 1', '', coding ? framed : body].join(end),
    };
  })
  // A fold straight after the framing header would change it.
  .filter(({ wire }) => !/(?:chunked|length: \d+)\r*\n folded/i.test(wire));
