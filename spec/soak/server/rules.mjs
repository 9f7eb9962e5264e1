// The rules that a call's entry in the ledger must keep. Each gives what went wrong, or nothing.
import { constants } from 'node:http2';
import { isReplayable } from '../plan.mjs';

const MOST_REFUSALS = 10;

const RULES = {
  'success means the whole upload'({ plan, outcome, arrivals }) {
    // A caller that leaves the response unread gives up the upload too.
    if (outcome?.code !== 'ok' || plan.reader === 'firstChunk') return;
    const last = arrivals.findLast(({ succeeded }) => succeeded);
    if (last?.upload === 'partial' && !last.stoppedReading && !last.connection.dropped)
      return `it succeeded, but the server was still reading after ${last.received} bytes`;
  },

  'a cut upload never looks whole'({ arrivals }) {
    if (arrivals.some(({ upload }) => upload === 'damaged')) return 'a damaged upload ended as a whole one does';
  },

  'a POST is acted on once'(entry) {
    for (const hop of hopsOf(entry)) {
      const posts = hop.filter((arrival) => arrival.method === 'POST' && mayBeActedOn(arrival)).length;
      if (posts > triesOf(entry.plan)) return `the server took the POST ${posts} times`;
    }
  },

  'sent no more often than permitted'(entry) {
    // A download starts over, once a try, if the range that it gets is from another URL than the part that it has.
    const restarts = entry.arrivals.filter(({ ranged, succeeded }) => ranged && succeeded).length;
    const tries = triesOf(entry.plan) + Math.min(restarts, entry.plan.retries);
    for (const hop of hopsOf(entry)) {
      // A stream can go again only while none of it has been read.
      const repeatable = hop.filter(({ received }) => isReplayable(entry.plan) || received === 0);
      const perTry = (test, most) => Math.min(repeatable.filter(test).length, most * tries);
      const resends =
        perTry(({ refused }) => refused, MOST_REFUSALS) +
        perTry(({ expectationFailed }) => expectationFailed, 1) +
        perTry(mayLookStale, 1);
      const permitted = tries + resends;
      if (hop.length > permitted) return `a request arrived ${hop.length} times, where ${permitted} may`;
    }
  },

  'a resend takes a new connection'(entry) {
    if (triesOf(entry.plan) > 1) return;
    for (const hop of hopsOf(entry)) {
      const resend = hop.filter(mayBeActedOn)[1];
      if (resend?.version === '1.1' && resend.position > 0 && !hop.some(({ expectationFailed }) => expectationFailed))
        return 'it was sent again on a used connection';
    }
  },

  'a healthy server is reached'({ plan, outcome }) {
    if (!plan.spared || !outcome || outcome.code === 'ok') return;
    // It may have been written just as a reused connection closed, and nothing says that it was not acted on.
    if (plan.origins === 'closing' && plan.method === 'POST' && outcome.code === 'ERR_CONNECTION') return;
    return `it failed with ${outcome.code}: ${outcome.message}`;
  },

  'a POST follows up on a connection known to stay open'({ plan, arrivals }) {
    // On a shared connection, another call may have shown it without reaching the server.
    if (!plan.episode) return;
    const isUnproven = ({ method, version, position, connection }, at) =>
      method === 'POST' && version === '1.1' && position === 1 && arrivals[at - 1]?.connection === connection;
    if (arrivals.some((arrival, at) => isUnproven(arrival, at) && !arrival.afterLongIdle))
      return 'it was the second request on the connection that its first had opened';
  },

  'an abort is a CANCEL'({ plan, arrivals }) {
    if (plan.episode && arrivals.some(({ resetCode }) => resetCode === constants.NGHTTP2_INTERNAL_ERROR))
      return 'its stream was reset with INTERNAL_ERROR';
  },

  'credentials stay with their origin'({ arrivals }) {
    const wrong = arrivals.find(({ authorized, home }) => authorized !== home);
    if (wrong) return `Authorization was ${wrong.home ? 'lost' : 'sent to another origin'}`;
  },
};

/** Gives `[rule, what went wrong]` for each rule that the entry breaks. */
export function breachesOf(entry) {
  return Object.entries(RULES)
    .map(([rule, check]) => [rule, check(entry)])
    .filter(([, text]) => text);
}

function triesOf(plan) {
  return isReplayable(plan) && (plan.method !== 'POST' || plan.retriesPost) ? plan.retries + 1 : 1;
}

function hopsOf({ arrivals }) {
  return [...new Set(arrivals.map(({ hop }) => hop))].map((hop) => arrivals.filter((arrival) => arrival.hop === hop));
}

function mayBeActedOn({ refused, expectationFailed }) {
  return !refused && !expectationFailed;
}

/** A reset can overtake an answer, so on a dropped connection the client may have heard nothing either way. */
function mayLookStale({ method, refused, answered, connection }) {
  return method !== 'POST' && !refused && (!answered || connection.dropped);
}
