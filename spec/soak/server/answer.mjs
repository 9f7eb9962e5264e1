// Chooses how the server treats one request.
import { BEHAVIOURS, CONNECTION_FAULTS, FAULTS, GRACEFUL_GOAWAYS, SILENT_CLOSES } from './behaviours.mjs';
import { Visit } from './visit.mjs';

const MOST_HOPS = 3;

export function answer(context, request, response, connection) {
  const visit = new Visit(context, request, response, connection);
  if (visit.plan.caller !== 'function') connection.ofSession = true;
  connection.lastPlan = visit.plan;
  connection.highestStreamId = request.stream?.id;
  // Node still hands over the streams that came in one packet with the one that drew a GOAWAY.
  if (request.stream?.id > connection.lastStreamId) {
    visit.arrival.refused = true;
    return visit.note('afterGoaway');
  }
  if (visit.arrival.afterLongIdle) connection.closing = false;
  const behaviour = connection.closing ? 'hangUp' : choose(visit);
  visit.note(behaviour);
  BEHAVIOURS[behaviour](visit);
}

function choose({ plan, request, arrival, index, throws, expectsContinue }) {
  const { percent, pick } = throws;
  const oneOf = (behaviours) => pick(Object.keys(behaviours));
  if (plan.script) return plan.script[index] ?? plan.script.at(-1);
  if (!plan.spared && percent(16)) return oneOf(FAULTS);
  if (plan.origins === 'rough' && request.stream && percent(2)) return oneOf(CONNECTION_FAULTS);
  if (plan.origins !== 'steady' && percent(request.stream ? 6 : 15))
    return oneOf(request.stream ? GRACEFUL_GOAWAYS : SILENT_CLOSES);
  if (expectsContinue && percent(30)) return 'failExpectation';
  if (arrival.hop < MOST_HOPS && percent(15)) return 'redirect';
  if (arrival.upload !== 'none' && percent(25)) return pick(['answerEarly', 'answerEarlyInPieces']);
  return percent(20) ? 'answerInPieces' : 'answer';
}
