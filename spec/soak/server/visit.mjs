// One request at the server: the means to answer it well or badly, each of which keeps its line in the ledger true.
import { dice } from '../plan.mjs';
import { contentOf, isUploadOf } from './content.mjs';
import { stalledSince } from './stalls.mjs';

export class Visit {
  constructor({ seed, ledger, urlOf, count }, request, response, connection) {
    const plan = JSON.parse(request.headers['x-plan']);
    const [, hop, place] = new URL(request.url, 'http://origin.test').pathname.split('/');
    const arrival = {
      hop: Number(hop),
      method: request.method,
      version: request.httpVersion,
      connection: connection.record,
      position: connection.requests++,
      afterLongIdle: connection.isLongIdle,
      ranged: 'range' in request.headers,
      home: place === 'home',
      authorized: 'authorization' in request.headers,
      behaviours: [],
      received: 0,
      upload: /^P/.test(request.method) ? 'partial' : 'none',
    };
    const index = ledger.arrive(plan, arrival).length - 1;
    const throws = dice(seed, plan.id, index);
    Object.assign(this, { plan, request, response, connection, arrival, index, throws, urlOf, count });

    const { stream } = request;
    const session = stream?.session;
    request.on('error', () => {});
    stream?.on('close', () => session.destroyed || connection.record.dropped || (arrival.resetCode = stream.rstCode));
  }

  get expectsContinue() {
    return 'expect' in this.request.headers;
  }

  get content() {
    return (this.cachedContent ??= contentOf(this.plan, this.request, this.throws));
  }

  note(behaviour) {
    this.count(behaviour);
    this.arrival.behaviours.push(behaviour);
  }

  /** Reads the upload, and calls `then` if it ends as a whole one does. */
  read(then) {
    const { request, response, arrival } = this;
    const chunks = [];
    let lastRead = performance.now();
    if (this.expectsContinue) response.writeContinue();
    request.on('data', (chunk) => {
      chunks.push(chunk);
      arrival.received += chunk.length;
      if (stalledSince(lastRead)) arrival.stoppedReading = true;
      lastRead = performance.now();
    });
    // Node also ends the request of a stream that was reset, so its bytes alone tell whether it is whole.
    request.on('end', () => {
      const wasCut = request.aborted || request.stream?.destroyed || request.stream?.rstCode;
      if (arrival.upload !== 'none') {
        if (isUploadOf(this.plan, Buffer.concat(chunks))) arrival.upload = 'whole';
        else if (!wasCut) arrival.upload = 'damaged';
      }
      if (!wasCut) then?.();
    });
  }

  head(status, headers) {
    this.connection.answeredAt = performance.now();
    this.arrival.answered = true;
    this.arrival.succeeded = status < 300;
    return this.response.writeHead(status, headers);
  }

  answer() {
    const { status, headers, body } = this.content;
    this.head(status, headers).end(body);
  }

  /** Sends the head and some of the body, and gives `then` the rest. */
  begin(then) {
    const { status, headers, body } = this.content;
    const cut = 1 + this.throws.below(body.length - 1);
    this.head(status, headers).write(body.subarray(0, cut), () => then(body.subarray(cut)));
  }

  redirect(status, away = '') {
    const { hop, home } = this.arrival;
    const Location = `${away}/${hop + 1}/${home && !away ? 'home' : 'away'}`;
    const { id } = this.plan;
    this.head(status, { Location, 'Set-Cookie': `c${parseInt(id) % 8}=${id}; Path=/` }).end('moved');
  }

  /** Ends the exchange without a word. Only a rough origin or an episode takes other HTTP/2 streams with it. */
  cut(how = this.throws.pick(['close', 'reset'])) {
    const { stream } = this.request;
    const { episode, origins } = this.plan;
    if (!stream || episode || (origins === 'rough' && this.throws.percent(10))) this.connection.drop(how);
    else stream.destroy(new Error('reset'));
  }

  /** Calls `act` this long after the answer, unless another request has come by then. */
  whenIdle(delay, act) {
    const { connection } = this;
    const { position } = this.arrival;
    const actIfIdle = () => connection.requests === position + 1 && act();
    this.response.once('finish', () => (delay ? setTimeout(actIfIdle, delay) : actIfIdle()));
  }
}
