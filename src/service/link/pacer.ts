import type { Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';

/** `host_tool` throws away whatever follows a frame in one read, so it must have read each before the next comes. */
const GAP_MS = 30;

/** Writes frames in turn, with a gap between them. Each sender waits for its own, which bounds the line. */
export class Pacer {
  readonly #socket: Socket;
  #free: Promise<unknown> = Promise.resolve();

  constructor(socket: Socket) {
    this.#socket = socket;
  }

  /** Resolves when the frame has left, or never will. */
  send(frame: Buffer): Promise<unknown> {
    const socket = this.#socket;
    const sent = this.#free.then(
      () => socket.writable && new Promise((resolve) => socket.write(frame, resolve)),
    );
    this.#free = sent.then(() => (socket.writable ? sleep(GAP_MS) : undefined));
    return sent;
  }
}
