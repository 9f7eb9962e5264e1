// One bound on the idle connections of the whole process, so that neither many hosts nor forgotten sessions use up
// its descriptors.

export interface Closable {
  close(): void;
}

export const IDLE_LIMIT = 128;

const idle = new Set<Closable>();

/** Past the limit, the connection that has been idle longest is closed. */
export function markIdle(connection: Closable, limit = IDLE_LIMIT): void {
  idle.add(connection);
  if (idle.size <= Math.max(limit, IDLE_LIMIT)) return;
  const [oldest] = idle;
  idle.delete(oldest!);
  oldest!.close();
}

export function markBusy(connection: Closable): void {
  idle.delete(connection);
}
