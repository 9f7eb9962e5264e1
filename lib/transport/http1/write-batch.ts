// A write to a peer that has gone to sleep costs several times one to a peer that is awake. So when many calls are in
// flight, the requests made in one turn of the event loop go out back to back.
import type { Socket } from 'node:net';
import { endOfTurn } from '../../runtime/host';

// With more, the server would idle while we prepare them.
const BATCH = 8;

let held: Socket[] = [];
let scheduled = false;

/** Holds the socket's writes until a few more sockets have some, or this turn of the event loop ends. */
export function batchWrites(socket: Socket): void {
  if (held.length === BATCH) flush();
  socket.cork();
  held.push(socket);
  if (scheduled) return;
  scheduled = true;
  endOfTurn(endTurn);
}

function endTurn(): void {
  scheduled = false;
  flush();
}

function flush(): void {
  const sockets = held;
  held = [];
  for (const socket of sockets) socket.uncork();
}
