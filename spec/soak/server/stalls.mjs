// On a loaded machine the server can itself stop reading for a while, and a client may then rightly give up an upload.
const LONG_STALL = 500;

let lastTick = performance.now();
let lastStallEnd = -Infinity;

function tick() {
  const now = performance.now();
  if (now - lastTick > LONG_STALL) lastStallEnd = now;
  lastTick = now;
}

setInterval(tick, 50).unref();

/** Whether this process has been held up at any time since `time`, which is from `performance.now()`. */
export function stalledSince(time) {
  tick();
  return lastStallEnd > time - LONG_STALL;
}
