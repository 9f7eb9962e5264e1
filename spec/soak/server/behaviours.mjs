// Everything that the server may do with a request. Each takes a Visit.
import { writeFileSync } from 'node:fs';
import { constants } from 'node:http2';
import { setTimeout as sleep } from 'node:timers/promises';

const { NGHTTP2_NO_ERROR, NGHTTP2_REFUSED_STREAM } = constants;
const HIGHEST_STREAM_ID = 2 ** 31 - 1;
const ERROR_CODES = Array.from({ length: 12 }, (_, at) => at + 1);
const STRAY_BYTES = [
  'HTTP/1.1 200 OK\r\nContent-Length: 5\r\n\r\nstray',
  'HTTP/1.1 408 Request Timeout\r\nConnection: close\r\nContent-Length: 0\r\n\r\n',
  'HTTP/1.1 2',
  '\0\0stray',
];

const afterUpload = (act) => (visit) => visit.read(() => act(visit));

/** What a healthy server does. */
export const ANSWERS = {
  answer: afterUpload((visit) => visit.answer()),
  answerInPieces: afterUpload((visit) => visit.begin((rest) => visit.response.end(rest))),
  answerEarly(visit) {
    visit.read();
    visit.answer();
  },
  answerEarlyInPieces(visit) {
    visit.read();
    visit.begin((rest) => setTimeout(() => visit.response.end(rest), 1 + visit.throws.below(20)));
  },
  redirect: afterUpload((visit) => {
    const { plan, throws } = visit;
    const others = ['http', 'https', ...(plan.http2 ? ['h2'] : [])].filter((protocol) => protocol !== plan.protocol);
    const away = throws.percent(30) ? visit.urlOf(plan.origins, throws.pick(others)) : '';
    visit.redirect(throws.pick([301, 302, 303, 307, 308]), away);
  }),
  failExpectation(visit) {
    visit.arrival.expectationFailed = visit.expectsContinue;
    visit.head(417).end(() => visit.request.resume());
  },
};

/** How a healthy server ends an HTTP/1.1 connection without saying so. */
export const SILENT_CLOSES = {
  closeAfterAnswer(visit) {
    closeSoon(visit);
    ANSWERS.answer(visit);
  },
  hangUpIfReused: (visit) => (visit.arrival.position > 0 ? visit.cut() : ANSWERS.answer(visit)),
};

/** How a healthy server ends an HTTP/2 connection (RFC 9113 §6.8). */
export const GRACEFUL_GOAWAYS = {
  goawayThenAnswer(visit) {
    goaway(visit, NGHTTP2_NO_ERROR, visit.request.stream.id);
    ANSWERS.answer(visit);
  },
  goawayInTwoSteps(visit) {
    const { session } = visit.request.stream;
    goaway(visit, NGHTTP2_NO_ERROR, HIGHEST_STREAM_ID);
    setTimeout(() => session.close(), 10);
    ANSWERS.answer(visit);
  },
  goawayRefusing(visit) {
    const { id } = visit.request.stream;
    // Node cannot name 0 as the last stream.
    if (id === 1) return FAULTS.refuse(visit);
    visit.arrival.refused = true;
    goaway(visit, visit.plan.goawayCode ?? NGHTTP2_NO_ERROR, id - 2);
  },
};

/** These harm one call and no other. */
export const FAULTS = {
  hangUp: (visit) => visit.cut(),
  hangUpDuringUpload(visit) {
    visit.read(() => visit.cut());
    visit.request.once('data', () => visit.cut());
  },
  hangUpAfterUpload: afterUpload((visit) => visit.cut()),
  hangUpInHead: afterUpload((visit) => {
    if (visit.request.stream) return visit.cut();
    const head = 'HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r';
    visit.arrival.answered = true;
    visit.request.socket.end(head.slice(0, 1 + visit.throws.below(head.length - 1)));
  }),
  resetHalfway: afterUpload((visit) => visit.begin(() => visit.cut('reset'))),
  truncate: afterUpload((visit) =>
    visit.begin(() => (visit.request.stream ? visit.cut() : visit.request.socket.end())),
  ),
  stall: (visit) => visit.read(),
  stallHalfway: afterUpload((visit) => visit.begin(() => {})),
  refuse(visit) {
    if (!visit.request.stream) return visit.cut();
    visit.arrival.refused = true;
    visit.request.stream.close(NGHTTP2_REFUSED_STREAM);
  },
  tooLarge: (visit) => visit.head(413).end(() => visit.request.resume()),
  busy: afterUpload((visit) => visit.head(503, { 'Retry-After': '0' }).end('busy')),
  // The framing is whole, so only the coding can tell.
  halfCompressed: afterUpload((visit) => {
    const { headers, body } = visit.content;
    if (!headers['Content-Encoding']) return visit.begin(() => visit.cut());
    const part = body.subarray(0, 1 + visit.throws.below(body.length - 1));
    visit.head(200, { ...headers, 'Content-Length': part.length }).end(part);
  }),
};

/** These take every call on an HTTP/2 connection with them. */
export const CONNECTION_FAULTS = {
  // Whatever its code, it does not refuse the streams that it covers (RFC 9113 §8.7).
  goawayCovering: afterUpload((visit) => {
    const { connection, plan, throws } = visit;
    goaway(visit, plan.goawayCode ?? throws.pick(ERROR_CODES), connection.highestStreamId);
    connection.record.dropped = true;
    setTimeout(() => connection.drop('close'), 20);
  }),
};

/** Only an episode's script asks for these. */
const SCRIPTED = {
  answerAndNeverRead(visit) {
    visit.arrival.stoppedReading = true;
    // Node would discard the rest of an upload that nobody had begun to read.
    visit.request.once('data', () => {
      visit.request.pause();
      visit.connection.unreadFor = visit.plan.id;
      visit.answer();
    });
  },
  // HTTP/2 has a way to say so: a reset with NO_ERROR after a whole response (RFC 9113 §8.1).
  answerAndDeclineUpload(visit) {
    const { stream } = visit.request;
    const { status, headers, body } = visit.content;
    Object.assign(visit.arrival, { stoppedReading: true, answered: true, succeeded: true });
    if (!stream) return visit.head(status, { ...headers, Connection: 'close' }).end(body);
    stream.respond({ ':status': status, ...headers });
    stream.end(body);
  },
  closeWhenIdle: (visit) => spoilWhenIdle(visit, () => visit.connection.drop(visit.throws.pick(['close', 'reset']))),
  writeWhenIdle(visit) {
    const { socket, stream } = visit.request;
    const session = stream?.session;
    spoilWhenIdle(visit, () => (session ? session.close() : socket.write(visit.throws.pick(STRAY_BYTES))));
  },
  redirectThenClose(visit) {
    closeSoon(visit);
    visit.read(() => visit.redirect(visit.throws.pick([307, 308])));
  },
  busyThenClose(visit) {
    closeSoon(visit);
    FAULTS.busy(visit);
  },
};

export const BEHAVIOURS = {
  ...ANSWERS,
  ...SILENT_CLOSES,
  ...GRACEFUL_GOAWAYS,
  ...FAULTS,
  ...CONNECTION_FAULTS,
  ...SCRIPTED,
};

function goaway({ request, connection }, code, lastStreamId) {
  connection.lastStreamId = Math.min(connection.lastStreamId, lastStreamId);
  request.stream.session.goaway(code, connection.lastStreamId);
}

/** If a loaded machine makes it late, it is called off: by then the client may rightly trust the connection. */
function closeSoon(visit) {
  const { connection, throws } = visit;
  connection.closing = true;
  visit.whenIdle(throws.pick([0, 1, 5, 20]), () => connection.isLongIdle || connection.drop('close'));
}

/** The plan's marker file tells a client whose event loop is blocked that the deed is done. */
function spoilWhenIdle(visit, spoil) {
  visit.whenIdle(30, async () => {
    spoil();
    // A tunnel in this process needs some turns of the event loop to pass it on.
    for (let turn = 0; turn < 5; turn++) await sleep(2);
    writeFileSync(visit.plan.marker, '');
  });
  ANSWERS.answer(visit);
}
