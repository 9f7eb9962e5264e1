// A wrapper for an API with a token, and tests that use it against a server and against a mock.
import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { bearerAuth, HttpStatusError, MockAdapter, Session } from 'grequests';
import { openTeaShop } from './tea-shop.mjs';

class TeaApi {
  constructor(url, token) {
    this.session = new Session({
      baseUrl: `${url}/api`,
      auth: bearerAuth(token),
      raiseForStatus: true,
      retry: 2,
      timeouts: 10_000,
    });
  }

  async teas() {
    const teas = [];
    for await (const page of this.session.paginate('teas')) teas.push(...page.json());
    return teas;
  }

  async order(teaId, grams) {
    return (await this.session.post('orders', { json: { teaId, grams } })).json();
  }
}

const shop = await openTeaShop();
const api = new TeaApi(shop.url, 'test-token');
after(shop.close);

test('lists every page of teas', async () => {
  const names = (await api.teas()).map(({ name }) => name);
  assert.deepEqual(names, ['Sencha', 'Assam', 'Longjing']);
});

test('places an order', async () => {
  assert.deepEqual(await api.order(2, 100), { id: 7, teaId: 2, grams: 100 });
});

test('says why an order is refused', async () => {
  const error = await api.order(99, 100).catch((error) => error);
  assert.ok(error instanceof HttpStatusError);
  assert.deepEqual(error.response.json(), { error: 'no such tea' });
});

test('outlasts a brief outage, with no network', async () => {
  const replies = [{ statusCode: 503, headers: { 'Retry-After': '0' } }, { json: [{ name: 'Matcha' }] }];
  const offline = new TeaApi(shop.url, 'test-token');
  offline.session.mount(shop.url, new MockAdapter(() => replies.shift()));
  assert.deepEqual(await offline.teas(), [{ name: 'Matcha' }]);
});
