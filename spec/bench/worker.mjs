// Runs one job, once for each line on stdin, and prints its figures as a line of JSON.
import { existsSync, readFileSync } from 'node:fs';
import { createInterface } from 'node:readline';

// On Linux maxRSS starts at the parent's size, while VmHWM counts this program alone.
function peakMebibytes() {
  if (!existsSync('/proc/self/status')) return process.resourceUsage().maxRSS / 1024;
  return Number(/VmHWM:\s*(\d+)/.exec(readFileSync('/proc/self/status', 'utf8'))[1]) / 1024;
}

const job = JSON.parse(process.argv[2]);
const { measure } = await import(`./workloads/${job.workload}.mjs`);
const requests = createInterface({ input: process.stdin })[Symbol.asyncIterator]();
while (!(await requests.next()).done) {
  console.log(JSON.stringify({ ...(await measure(job)), peak: peakMebibytes() }));
}
process.exit();
