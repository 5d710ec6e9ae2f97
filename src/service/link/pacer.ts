import { readFile } from 'node:fs/promises';
import type { Socket } from 'node:net';
import { performance } from 'node:perf_hooks';
import { sleep } from '../../protocol/timers.js';

/* `host_tool` throws away whatever follows a frame in one read, so it must have read each before the next comes. */

const GAP_MS = 30;
/** How long a frame waits for the one before it to be read. */
const MAX_WAIT_MS = 2000;

let reading: Promise<string> | undefined;

/** Linux's table of TCP sockets, or nothing. Connections that ask together share one reading. */
function socketTable(): Promise<string> {
  reading ??= readFile('/proc/net/tcp', 'latin1')
    .catch(() => '')
    .finally(() => {
      reading = undefined;
    });
  return reading;
}

const hex = (port = 0): string => port.toString(16).toUpperCase().padStart(4, '0');

/** Writes frames in turn, with a gap between them. Each sender waits for its own, which bounds the line. */
export class Pacer {
  readonly #socket: Socket;
  /** Finds the other end, which is on this machine, if it has bytes that it has not read. */
  readonly #unread: RegExp;
  #queue: Promise<void> = Promise.resolve();
  #sentAt = -Infinity;

  constructor(socket: Socket) {
    this.#socket = socket;
    this.#unread = new RegExp(
      `:${hex(socket.remotePort)} \\w+:${hex(socket.localPort)} \\w+ \\w+:0*[1-9A-F]`,
    );
  }

  /** Resolves when the frame has left, or never will. */
  send(frame: Buffer): Promise<void> {
    this.#queue = this.#queue.then(() => this.#write(frame));
    return this.#queue;
  }

  async #write(frame: Buffer): Promise<void> {
    const socket = this.#socket;
    const since = () => performance.now() - this.#sentAt;
    if (socket.writable && since() < GAP_MS) await sleep(Math.max(GAP_MS - since(), 1));
    // On a busy machine no gap is long enough.
    while (socket.writable && since() < MAX_WAIT_MS && this.#unread.test(await socketTable()))
      await sleep(GAP_MS);
    if (socket.writable) await new Promise((resolve) => socket.write(frame, resolve));
    this.#sentAt = performance.now();
  }
}
