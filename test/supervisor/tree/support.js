import { onTestFinished } from 'vitest';
import { supervise } from 'wasm-actors';
import { failsWith } from '../../support.js';
import { plain } from '../guests.js';

/** Its start function calls `env.boot`, and spins if that answers 1. */
export const booting = `(module
  (import "env" "boot" (func $boot (result i32)))
  (func $start (if (call $boot) (then (loop (br 0)))))
  (start $start)
  (func (export "echo") (param i32) (result i32) (local.get 0))
  (func (export "spin") (loop (br 0))))`;

export const counter = (id, more) => ({ id, source: plain, ...more });

/** A child whose `onBoot(n)` runs at its nth start. */
export function booter(id, onBoot, more) {
  let starts = 0;
  const onImport = async () => ({ results: [(await onBoot(++starts)) === 'spin' ? 1 : 0] });
  return { id, source: booting, onImport, ...more };
}

/** A tree that is stopped when the test ends, and its restart events. */
export async function plant(options) {
  const tree = await supervise(options);
  onTestFinished(() => tree.stop());
  const restarts = [];
  tree.on('restart', (event) => restarts.push(event));
  return { tree, restarts };
}

export const timeOut = (actor) => failsWith('timeout', actor.call('spin', [], { timeoutMs: 10 }));

export const nextOf = (tree, ids) => Promise.all([...ids].map((id) => tree.child(id).exports.next()));
