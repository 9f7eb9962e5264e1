export const nodeClients = ['grequests', 'undici', 'http', 'fetch', 'got', 'axios', 'superagent'];

export const labelOf = (client) => ({ http: 'node:http', fetch: 'built-in fetch' })[client] ?? client;
