import { http, HttpResponse } from 'msw';
import { setupServer } from 'msw/node';
import { makeCalls } from './intercepted.mjs';

setupServer(
  http.get('http://api.test/teas', ({ request }) =>
    HttpResponse.json(new URL(request.url).searchParams.getAll('kind')),
  ),
  http.post('https://api.test/login', async ({ request }) => {
    const headers = { Location: '/home', 'Set-Cookie': `user=${(await request.json()).user}` };
    return new HttpResponse(null, { status: 303, headers });
  }),
  http.get('https://api.test/home', ({ cookies }) => HttpResponse.text(`user=${cookies.user}`)),
  http.post('https://api.test/upload', async ({ request }) =>
    HttpResponse.text((await request.formData()).get('file').name),
  ),
).listen({ onUnhandledRequest: 'bypass' });

await makeCalls();
