import { now, startTimer, type Timer } from '../runtime/host';

export interface Limits {
  concurrency: number;
  perHost: number;
  ratePerSecond: number;
}

export interface Job {
  host: string;
  /** Must not reject. */
  run(): Promise<void>;
}

/** Starts jobs in order as the limits allow. A job whose host is full does not hold up those behind it. */
export class Limiter {
  readonly limits: Limits;
  readonly #waiting = new Set<Job>();
  readonly #runningByHost = new Map<string, number>();
  #running = 0;
  #nextStart = 0;
  #timer: Timer | undefined;

  constructor(limits: Limits) {
    this.limits = limits;
  }

  add(job: Job): void {
    this.#waiting.add(job);
    this.#startJobs();
  }

  /** Takes out a job that has not started. */
  remove(job: Job): void {
    this.#waiting.delete(job);
    if (this.#waiting.size > 0) return;
    this.#timer?.cancel();
    this.#timer = undefined;
  }

  #startJobs(): void {
    const { concurrency, perHost } = this.limits;
    for (const job of this.#waiting) {
      if (this.#running >= concurrency || this.#timer) return;
      if ((this.#runningByHost.get(job.host) ?? 0) >= perHost) continue;
      if (!this.#takeTurn()) return;
      this.#waiting.delete(job);
      this.#count(job.host, 1);
      void job.run().then(() => {
        this.#count(job.host, -1);
        this.#startJobs();
      });
    }
  }

  /** Starts are spaced evenly, so that no second holds a burst. */
  #takeTurn(): boolean {
    const at = now();
    const wait = this.#nextStart - at;
    if (wait > 0) {
      this.#timer = startTimer(Math.ceil(wait), () => {
        this.#timer = undefined;
        this.#startJobs();
      });
      return false;
    }
    // Timers fire a little late, and that much is made up for; an idle spell is not.
    this.#nextStart = (wait > -2 ? this.#nextStart : at) + 1000 / this.limits.ratePerSecond;
    return true;
  }

  #count(host: string, change: number): void {
    this.#running += change;
    addTo(this.#runningByHost, host, change);
  }
}

/** Returns the new count. Zeros are dropped, so that a million hosts leave nothing behind. */
export function addTo(counts: Map<string, number>, key: string, change: number): number {
  const count = (counts.get(key) ?? 0) + change;
  if (count === 0) counts.delete(key);
  else counts.set(key, count);
  return count;
}
