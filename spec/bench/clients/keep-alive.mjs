import http from 'node:http';
import https from 'node:https';

export const keepAliveAgent = (ca) =>
  ca ? new https.Agent({ keepAlive: true, ca }) : new http.Agent({ keepAlive: true });
