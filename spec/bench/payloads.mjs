const items = Array.from({ length: 10 }, (_, index) => ({
  id: index + 1,
  name: `Item number ${index + 1}`,
  price: 10.25 + index,
  inStock: index % 3 > 0,
}));

/** What every request-rate scenario receives, and the POST sends: 824 bytes of JSON. */
export const document = { items, note: '' };
document.note = ''.padEnd(824 - JSON.stringify(document).length, 'Loose leaf, packed to order. ');
export const documentText = JSON.stringify(document);

export const sessionCookies = { sid: '7f3a9c1e5b2d4086', csrf: 'c41d8e02', theme: 'dark', lang: 'en', cart: '3' };

export const MiB = 2 ** 20;
export const GiB = 2 ** 30;

/** Cheap enough to run on every response without showing in the rates. */
export function checkDocument(value) {
  if (value?.items?.length !== items.length || value.note !== document.note) {
    throw new Error(`Wrong body: ${JSON.stringify(value)}`);
  }
}
