// The upper bound on call rate: the least that two threads can do to exchange two integers, with no mailbox,
// types or errors.
export const [PARENT, WORKER] = [0, 1];
export const [TURN, PARKED, OP, A, B] = [0, 1, 3, 4, 5];
export const [ADD, POW, MUL, RESULT, LEAVE] = [0, 1, 2, 3, 4];

const POLLS = 3000;

export function send(words, to, op, a, b) {
  words[OP] = op;
  words[A] = a;
  words[B] = b;
  Atomics.store(words, TURN, to);
  if (Atomics.load(words, PARKED + to)) Atomics.notify(words, TURN);
}

export function poll(words, side) {
  for (let i = 0; i < POLLS; i++) if (Atomics.load(words, TURN) === side) return true;
  return false;
}
