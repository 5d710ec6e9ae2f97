// The tasks that the baselines run on a piscina thread.
import { workerData } from 'piscina';
import { A, ADD, B, LEAVE, MUL, OP, PARENT, PARKED, poll, RESULT, send, TURN, WORKER } from './exchange.js';

let words;

function receive() {
  if (poll(words, WORKER)) return;
  Atomics.store(words, PARKED + WORKER, 1);
  while (Atomics.load(words, TURN) !== WORKER) Atomics.wait(words, TURN, PARENT);
  Atomics.store(words, PARKED + WORKER, 0);
}

function mul(a, b) {
  send(words, PARENT, MUL, a, b);
  receive();
  return words[A];
}

const { add, pow } = new WebAssembly.Instance(workerData, { env: { mul } }).exports;

export default ([a, b]) => add(a, b);

export function exchange(shared) {
  words = shared;
  for (receive(); words[OP] !== LEAVE; receive()) {
    send(words, PARENT, RESULT, words[OP] === ADD ? add(words[A], words[B]) : pow(words[A], words[B]), 0);
  }
}
