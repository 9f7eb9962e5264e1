// What arrived for each call, beside how the call ended for its caller.
import { breachesOf } from './rules.mjs';

export class Ledger {
  #entries = new Map();

  /** Gives the call's requests so far. The last is this one, which the server goes on filling in. */
  arrive(plan, arrival) {
    const { arrivals } = this.#entryOf(plan);
    arrivals.push(arrival);
    return arrivals;
  }

  settle(plan, outcome) {
    this.#entryOf(plan).outcome = outcome;
  }

  /** Only once every connection has closed, since a request may arrive after its call has ended. */
  audit() {
    const entries = [...this.#entries.values()];
    return {
      calls: entries.length,
      requests: entries.reduce((sum, { arrivals }) => sum + arrivals.length, 0),
      breaches: entries.flatMap((entry) => breachesOf(entry).map(([rule, text]) => [rule, describe(entry, text)])),
    };
  }

  #entryOf(plan) {
    if (!this.#entries.has(plan.id)) this.#entries.set(plan.id, { plan, arrivals: [] });
    return this.#entries.get(plan.id);
  }
}

function describe({ plan, arrivals }, text) {
  const lines = arrivals.slice(0, 6).map(({ method, hop, version, connection, position, behaviours, received }) => {
    const where = `HTTP/${version}, request ${position + 1} of connection ${connection.serial}`;
    return `${method} at hop ${hop} (${where}): ${received} bytes; ${behaviours.join(', ')}`;
  });
  return [`call ${plan.id}: ${text}`, JSON.stringify(plan), ...lines].join('\n      ');
}
