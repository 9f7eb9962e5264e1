// Happy Eyeballs (RFC 8305). Node's own closes a slow try when it starts the next, and so fails a distant host whose
// other address is unreachable.
import type { LookupAddress } from 'node:dns';
import type { Socket } from 'node:net';
import { codeOf } from '../../model/errors';
import { startRealTimer, type Timer } from '../../runtime/host';
import type { Attempt } from '../attempt';

// RFC 8305 §5.
const ATTEMPT_DELAY = 250;
// These say that this machine lacks the address's family, and nothing of the server.
const NO_ROUTE = /^(?:ENETUNREACH|EADDRNOTAVAIL|EAFNOSUPPORT)$/;

/** Starts on the next address when a try fails or is slow. The first to connect wins, and the others are closed. */
export function raceAddresses(
  addresses: readonly LookupAddress[],
  connect: (address: string) => Socket,
  attempt: Attempt,
): Promise<Socket> {
  return new Promise((resolve, reject) => {
    attempt.throwIfAborted();
    const waiting = alternateFamilies(addresses);
    const trying = new Set<Socket>();
    const errors: Error[] = [];
    let timer: Timer | undefined;

    const finish = (winner: Socket | undefined, error?: unknown): void => {
      timer?.cancel();
      stopListening();
      for (const socket of trying) if (socket !== winner) socket.destroy();
      trying.clear();
      if (winner) resolve(winner);
      else reject(error);
    };
    const tryNext = (): void => {
      timer?.cancel();
      const address = waiting.shift();
      if (!address) return trying.size > 0 ? undefined : finish(undefined, combine(errors));
      const socket = connect(address).once('connect', () => finish(socket));
      trying.add(socket);
      // It stays on the winner, so that no error is uncaught before the socket's user listens.
      socket.on('error', (error) => {
        if (!trying.delete(socket)) return;
        errors.push(error);
        tryNext();
      });
      if (waiting.length > 0) timer = startRealTimer(ATTEMPT_DELAY, tryNext);
      if (attempt.background) timer?.unref();
    };
    const stopListening = attempt.listen(() => finish(undefined, attempt.reason));
    tryNext();
  });
}

/** RFC 8305 §4: the resolver's first choice, then the two families in turn. */
function alternateFamilies(addresses: readonly LookupAddress[]): string[] {
  const preferred = addresses.filter(({ family }) => family === addresses[0]!.family);
  const others = addresses.filter(({ family }) => family !== addresses[0]!.family);
  const inTurn = addresses.flatMap((_, at) => [preferred[at] ?? [], others[at] ?? []].flat());
  return [...new Set(inTurn.map(({ address }) => address))];
}

/** An `AggregateError` as Node gives, with the fields of the most telling failure. */
function combine(errors: Error[]): Error {
  if (errors.length === 1) return errors[0]!;
  return Object.assign(new AggregateError(errors), errors.find((each) => !NO_ROUTE.test(codeOf(each))) ?? errors[0]);
}
