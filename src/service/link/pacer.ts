import { readFile } from 'node:fs/promises';
import type { Socket } from 'node:net';
import { performance } from 'node:perf_hooks';
import { sleep } from '../../protocol/timers.js';

/*
 * `host_tool` discards whatever follows a frame in the same read, so it must have read each frame before the
 * next is sent.
 */

const GAP_MS = 30;
/** The longest that a frame waits for the peer to read the previous one. */
const MAX_WAIT_MS = 2000;

let reading: Promise<string> | undefined;

/**
 * Reads Linux's table of TCP sockets, or resolves to an empty string elsewhere. Concurrent callers share one
 * read.
 */
function socketTable(): Promise<string> {
  reading ??= readFile('/proc/net/tcp', 'latin1')
    .catch(() => '')
    .finally(() => {
      reading = undefined;
    });
  return reading;
}

const hex = (port = 0): string => port.toString(16).toUpperCase().padStart(4, '0');

/**
 * Writes frames one at a time, with a gap between them. Each sender awaits its own frame, which bounds the
 * queue.
 */
export class Pacer {
  readonly #socket: Socket;
  /**
   * Matches the peer's row in the socket table while the peer has unread bytes. The peer is always on this
   * machine.
   */
  readonly #unread: RegExp;
  #queue: Promise<void> = Promise.resolve();
  #sentAt = -Infinity;

  constructor(socket: Socket) {
    this.#socket = socket;
    this.#unread = new RegExp(
      `:${hex(socket.remotePort)} \\w+:${hex(socket.localPort)} \\w+ \\w+:0*[1-9A-F]`,
    );
  }

  /** Queues a frame. Resolves when it has been written, or when the socket has closed. */
  send(frame: Buffer): Promise<void> {
    this.#queue = this.#queue.then(() => this.#write(frame));
    return this.#queue;
  }

  async #write(frame: Buffer): Promise<void> {
    const socket = this.#socket;
    const since = () => performance.now() - this.#sentAt;
    if (socket.writable && since() < GAP_MS) await sleep(Math.max(GAP_MS - since(), 1));
    // On a busy machine no fixed gap is long enough, so also wait until the peer has read its data.
    while (socket.writable && since() < MAX_WAIT_MS && this.#unread.test(await socketTable()))
      await sleep(GAP_MS);
    if (socket.writable) await new Promise((resolve) => socket.write(frame, resolve));
    this.#sentAt = performance.now();
  }
}
