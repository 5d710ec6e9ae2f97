import type { HttpRequest, HttpResponse } from '../../../../protocol/host-io/http.js';

/** How the timers take part in a command. */
export interface TimerQueue {
  /** Waits for the timer that is due first, and runs it. Gives false if there is none. */
  runNext(): boolean;
  clear(): void;
}

/** All that the globals can ask of the prelude and the host. `install.ts` implements it. */
export interface Natives {
  write(stream: 1 | 2, text: string): void;
  random(length: number): Uint8Array;
  /** The time in milliseconds, on a clock that never goes back. */
  now(): number;
  sleep(milliseconds: number): void;
  http(...request: HttpRequest): HttpResponse;
  useTimers(queue: TimerQueue): void;
}

/** build-globals.js wraps each group of globals in a function with this parameter. */
declare const __natives: Natives;

export const natives = __natives;
