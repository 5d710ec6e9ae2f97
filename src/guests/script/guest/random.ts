import { hooks } from './hooks.js';
import { native } from './native.js';

/*
 * `Math.random`, by the generator sfc32. It is seeded by the host at its first use in each command. So actors that
 * start from one image or snapshot still differ, and a durable actor's journal holds the seed.
 */

let seeded = false;
let a = 0;
let b = 0;
let c = 0;
let counter = 0;

function seed(): void {
  const words = new Int32Array((native('random', 16) as Uint8Array).buffer);
  a = words[0] as number;
  b = words[1] as number;
  c = words[2] as number;
  counter = words[3] as number;
  seeded = true;
}

function next(): number {
  const result = (((a + b) | 0) + counter) | 0;
  counter = (counter + 1) | 0;
  a = b ^ (b >>> 9);
  b = (c + (c << 3)) | 0;
  c = (((c << 21) | (c >>> 11)) + result) | 0;
  return result;
}

export function installRandom(): void {
  hooks.onBegin.push(() => {
    seeded = false;
  });
  Math.random = function random() {
    if (!seeded) seed();
    // 53 bits, as many as a number holds.
    return ((next() >>> 5) * 2 ** 26 + (next() >>> 6)) / 2 ** 53;
  };
}
