import { performance } from 'node:perf_hooks';
import { LIMITS } from '../limits.js';
import type { AppImportCall, AppImports } from './app-import.js';

function create({ state, turn }: AppImportCall, ms: number, periodic: number, start: number): number {
  if (state.timers.length >= (turn.actor.definition.options.limits?.timers ?? LIMITS.timers)) return -1;
  const id = ++state.lastTimer;
  state.timers.push({ id, ms, periodic: periodic !== 0, due: start ? Date.now() + ms : null });
  return id;
}

function change({ state }: AppImportCall, id: number, changes: { ms?: number; due: number | null }): void {
  Object.assign(state.timers.find((timer) => timer.id === id) ?? {}, changes);
}

function destroy({ state }: AppImportCall, id: number): void {
  state.timers = state.timers.filter((timer) => timer.id !== id);
}

export const TIMERS: AppImports = {
  wasm_create_timer: [3, 1, create],
  wasm_timer_restart: [2, 0, (call, id, ms) => change(call, id, { ms, due: Date.now() + ms })],
  wasm_timer_cancel: [1, 0, (call, id) => change(call, id, { due: null })],
  wasm_timer_destroy: [1, 0, destroy],
  // The tick count is based on the wall clock at process start, so it continues sensibly in another process.
  wasm_get_sys_tick_ms: [0, 1, () => (performance.timeOrigin + performance.now()) >>> 0],
};
