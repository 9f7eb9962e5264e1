// The server runs in a process of its own, so that the client's heap and descriptors are its alone.
import { fork } from 'node:child_process';

/** Gives the server's addresses, with `ask` and `tell`, which run one of its commands with or without a reply. */
export async function startServer(seed, onExit) {
  const child = fork(new URL('../server/main.mjs', import.meta.url), [seed], { execArgv: [] });
  const waiting = new Map();
  let questions = 0;
  process.on('exit', () => child.kill());
  child.on('exit', onExit);
  child.on('message', ({ question, reply }) => {
    waiting.get(question)(reply);
    waiting.delete(question);
  });

  const tell = (command, ...args) => void child.send({ command, args });
  const ask = (command, ...args) =>
    new Promise((resolve) => {
      waiting.set(++questions, resolve);
      child.send({ command, args, question: questions });
    });
  return { ...(await ask('start')), ask, tell };
}
