// The TCP connections that the server has open, under whatever TLS or HTTP/2 runs on them.

// In milliseconds. A connection that is still open this long after an answer has shown that it stays open.
const LONG_IDLE = 150;

const connections = new Map();
let accepted = 0;

const endsOf = (socket) => `${socket.localPort} ${socket.remotePort}`;

class Connection {
  /** The part that the ledger keeps. */
  record = { serial: ++accepted, dropped: false };
  requests = 0;
  /** The last stream that a GOAWAY has promised to act on. */
  lastStreamId = Infinity;
  highestStreamId;
  /** Whether the server has decided to close it, and so answers no more. */
  closing = false;
  /** The call for which the server has stopped reading it. */
  unreadFor;
  ofSession = false;
  lastPlan;
  answeredAt;

  constructor(socket) {
    this.socket = socket;
  }

  get isLongIdle() {
    return performance.now() - this.answeredAt >= LONG_IDLE;
  }

  drop(how) {
    this.record.dropped = true;
    if (!this.socket || this.socket.destroyed) return;
    // A reset fails while a half-close is under way.
    if (how === 'reset' && !this.socket.writableEnded) this.socket.resetAndDestroy();
    else this.socket.destroy();
  }
}

export function track(socket) {
  const ends = endsOf(socket);
  const connection = new Connection(socket);
  connections.set(ends, connection);
  socket.on('error', () => {}).on('close', () => connections.get(ends) === connection && connections.delete(ends));
  return connection;
}

/** A request can be handed over after its connection has gone. */
export function connectionOf(request) {
  return connections.get(endsOf(request.socket)) ?? new Connection();
}

/** Node 20's HTTP/2 server can miss a client's reset, so the kernel is asked which sockets still have a peer. */
export function openConnections() {
  return [...connections.values()].filter(({ socket }) => socket._handle?.getpeername({}) === 0);
}
