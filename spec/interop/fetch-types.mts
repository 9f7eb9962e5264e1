// Compiled by fetch-clients.test.ts, and never run.
import { Octokit } from '@octokit/core';
import { GraphQLClient } from 'graphql-request';
import OpenAI from 'openai';
import createClient from 'openapi-fetch';
import { fetch, Pool, Session } from '../../lib/index.js';

const url = 'http://127.0.0.1';
const session = new Session();

new OpenAI({ baseURL: url, fetch: session.fetch });
new OpenAI({ baseURL: url, fetch });
new Octokit({ baseUrl: url, request: { fetch: session.fetch } });
new GraphQLClient(url, { fetch: session.fetch });
new GraphQLClient(url, { fetch });
createClient({ baseUrl: url, fetch: session.fetch });
createClient({ baseUrl: url, fetch });
globalThis.fetch = session.fetch;
session.fetch = globalThis.fetch;

(await session.fetch(new Request(url), { method: 'POST' })) satisfies Response;
// @ts-expect-error: the arguments are checked.
await session.fetch(url, { method: 1 });
// @ts-expect-error: so is the result.
(await session.fetch(url)) satisfies string;

class WithMethod extends Session {
  async fetch<Item>(kind: string, id: number, fresh: boolean): Promise<Item> {
    return (await this.get(`${kind}/${id}`, { params: { fresh } })).json<Item>();
  }
}
class WithField extends Session {
  fetch = (id: number) => this.get(String(id));
}
new Pool({ session: new WithMethod() });
new Pool({ session: new WithField() });
