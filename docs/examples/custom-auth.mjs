// An auth scheme of your own: it signs each request, and signs again when the server gives a new nonce.
import { createHmac } from 'node:crypto';
import { post } from 'grequests';
import { openTeaShop } from './tea-shop.mjs';

/** @returns {import('grequests').AuthScheme} */
function signedWith(key) {
  let nonce = 'none';
  const sign = (request) => {
    const { pathname, search } = new URL(request.url);
    const hmac = createHmac('sha256', key).update(`${request.method} ${pathname}${search} ${nonce} `);
    request.headers.set('X-Nonce', nonce);
    request.headers.set('Authorization', `Signature ${hmac.update(request.body ?? '').digest('hex')}`);
    return request;
  };
  return async (request, send) => {
    const response = await send(sign(request));
    if (response.statusCode !== 401 || !response.headers.has('X-Nonce')) return response;
    nonce = response.headers.get('X-Nonce');
    return send(sign(request));
  };
}

const shop = await openTeaShop();
const response = await post(`${shop.url}/wholesale`, { auth: signedWith('signing-key'), json: { kilograms: 40 } });
console.log(response.statusCode, response.json());
shop.close();
