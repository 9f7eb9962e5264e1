import { startWorker } from './worker-process.mjs';

/**
 * Gives `compare(label, jobs, rounds)`, which samples each job once a round and resolves with one
 * `{ ...job, samples }` for each. A sample gets a fresh process unless its job says `staysWarm`.
 * A job with `every: n` takes part in each nth round only. A job that fails is dropped, and ends with no samples.
 */
export function createRunner({ flags, scratch, shared }) {
  const start = (job) => startWorker(scratch, flags.node, { ...job, ...shared, folder: scratch.folder });

  return async function compare(label, jobs, rounds = flags.rounds) {
    const entries = jobs.map((job) => ({ job, samples: [], worker: undefined, failed: false }));
    for (let round = 0; round < rounds; round++) {
      const due = entries.filter(({ job, failed }) => !failed && round % (job.every ?? 1) === 0);
      for (const entry of shuffled(due)) {
        showProgress(`${label}: round ${round + 1} of ${rounds}, ${entry.job.client}`);
        if (round === 0 || !entry.job.staysWarm) entry.worker = start(entry.job);
        await takeSample(label, entry, round);
        if (!entry.job.staysWarm) await entry.worker.stop();
      }
    }
    await Promise.all(entries.map(({ worker }) => worker.stop()));
    showProgress('');
    return entries.map(({ job, samples, failed }) => ({ ...job, samples: failed ? [] : samples }));
  };
}

// A job inherits the state of the page cache from the one before, so none may always follow the same one.
function shuffled(items) {
  const keyed = items.map((item) => ({ item, key: Math.random() }));
  return keyed.sort((a, b) => a.key - b.key).map(({ item }) => item);
}

async function takeSample(label, entry, round) {
  try {
    entry.samples.push({ ...(await entry.worker.sample()), round });
  } catch (error) {
    showProgress('');
    console.error(`${label}: ${entry.job.label ?? entry.job.client} failed\n${error.message}\n`);
    entry.failed = true;
    process.exitCode = 1;
  }
}

function showProgress(line) {
  if (process.stderr.isTTY) process.stderr.write(`\r\x1b[K${line}`);
}
