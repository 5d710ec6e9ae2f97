import { MessageChannel, type MessagePort, receiveMessageOnPort } from 'node:worker_threads';

/*
 * A one-way queue of messages in shared memory, for one writer and one reader.
 *
 * Positions count 16-byte cells and wrap at 32 bits. A message is a header cell (serial, frame, index, count
 * and kind) and a cell for each value (tag, length, eight bytes), followed by the value's bytes if it has any.
 * It starts on a 64-byte line. The reader polls for the next serial right there, so a small message costs one
 * trip of one cache line between the cores, which is most of what a call costs.
 * Values that do not fit this form go through the port, and the header alone keeps their place in line.
 *
 * Either side may overflow its stack halfway, so each changes its position only as its last step.
 */

const CELLS = 4096;
const MASK = CELLS - 1;
const LINE = 4;
const MESSAGE_CELLS = 256;

// The indices of the control words. They are far enough apart that the two cores never contend for a cache
// line.
const TAIL = CELLS * 4 + 32;
const PARKED = TAIL + 32;

const RING_BYTES = (PARKED + 32) * 4;
/** Bytes up to this length are copied into the ring if the message has room. */
const INLINE_BYTES = (MESSAGE_CELLS - 8) * 16;

const SKIP = 0;
const ON_PORT = -1;
const NUMBER = 0;
const BIGINT = 1;
const BYTES = 2;
const TEXT = 3;

/**
 * The byte arrays whose buffer nobody else holds, so that it can be transferred between threads without a
 * copy.
 */
const movable = new WeakSet<object>();

/** Marks `bytes` as transferable. They must own their whole buffer, and sending them may detach it. */
export function move<T extends Uint8Array>(bytes: T): T {
  if (bytes.length > INLINE_BYTES) movable.add(bytes);
  return bytes;
}

/**
 * Makes room for bytes that are only to be sent, and that must all be overwritten. Few bytes come from Node's pool,
 * because an ArrayBuffer of their own costs more than the trip to the other thread.
 */
export function allocateToSend(length: number): Buffer {
  return length > INLINE_BYTES ? move(Buffer.allocUnsafeSlow(length)) : Buffer.allocUnsafe(length);
}

export const isMoved = (value: unknown): value is Uint8Array<ArrayBuffer> =>
  typeof value === 'object' && value !== null && movable.has(value);

let closedPort: MessagePort | undefined;

/** Frees large bytes that came in a message. A parked thread would keep them until its next collection. */
export function discard(value: unknown): void {
  if (!(value instanceof Uint8Array) || value.length < 2 ** 24) return;
  if (!closedPort) {
    closedPort = new MessageChannel().port1;
    closedPort.close();
  }
  closedPort.postMessage(undefined, [value.buffer as ArrayBuffer]);
}

/** The cells a message takes, or `Infinity` if a value has no inline form. */
function cellsFor(values: readonly unknown[]): number {
  let cells = 1 + values.length;
  for (let i = 0; i < values.length; i++) {
    const value = values[i];
    if (typeof value === 'number') continue;
    if (typeof value === 'bigint' && BigInt.asIntN(64, value) === value) continue;
    if (value instanceof Uint8Array) cells += Math.ceil(value.length / 16);
    else if (typeof value === 'string') cells += Math.ceil(value.length / 8);
    else return Infinity;
  }
  return cells;
}

class Ring {
  protected readonly words: Int32Array;
  protected readonly floats: Float64Array;
  protected readonly longs: BigInt64Array;
  protected readonly bytes: Uint8Array;
  protected readonly text: Buffer;
  protected readonly port: MessagePort;
  protected position = 0;
  /** The number of the latest message, counted alike on both sides. Never 0 once there is one. */
  serial = 0;

  constructor(buffer: SharedArrayBuffer, direction: number, port: MessagePort) {
    const offset = direction * RING_BYTES;
    this.words = new Int32Array(buffer, offset, RING_BYTES / 4);
    this.floats = new Float64Array(buffer, offset, CELLS * 2);
    this.longs = new BigInt64Array(buffer, offset, CELLS * 2);
    this.bytes = new Uint8Array(buffer, offset, CELLS * 16);
    this.text = Buffer.from(buffer, offset, CELLS * 16);
    this.port = port;
  }
}

const after = (serial: number): number => (serial === 0x3fffffff ? 1 : serial + 1);
const toLine = (cells: number): number => (cells + LINE - 1) & -LINE;

export class RingWriter extends Ring {
  #tail = 0;

  /** Whether any one message fits. */
  get hasRoom(): boolean {
    return this.#hasFree(2 * MESSAGE_CELLS);
  }

  /** Whether a message fits and still leaves room for the answer that a running call may need, and its globals. */
  get hasSpareRoom(): boolean {
    return this.#hasFree(6 * MESSAGE_CELLS);
  }

  #hasFree(cells: number): boolean {
    if (((this.position - this.#tail) | 0) <= CELLS - cells) return true;
    this.#tail = Atomics.load(this.words, TAIL);
    return ((this.position - this.#tail) | 0) <= CELLS - cells;
  }

  /** Blocks until the reader has moved on. */
  waitForRoom(): void {
    Atomics.wait(this.words, TAIL, this.#tail);
  }

  /** Writes a message. The caller must have checked that there is room. */
  write(kind: number, frame: number, index: number, values: readonly unknown[]): void {
    const { words } = this;
    const serial = after(this.serial);
    let cells = cellsFor(values);
    const inline = cells <= MESSAGE_CELLS;
    if (!inline) {
      cells = 1;
      this.#post(serial, values);
    }
    const polled = this.position & MASK;
    const first = polled + cells > CELLS ? 0 : polled;
    const end = (this.position + (first === polled ? 0 : CELLS - polled) + toLine(cells)) | 0;
    if (inline) for (let i = 0, at = first + 1; i < values.length; i++) at += this.#put(at, values[i]);
    if (first !== polled) words[polled * 4 + 3] = SKIP;
    words[first * 4 + 1] = frame;
    words[first * 4 + 2] = index;
    words[first * 4 + 3] = ((inline ? values.length : ON_PORT) << 8) | kind;
    Atomics.store(words, polled * 4, serial);
    this.position = end;
    this.serial = serial;
  }

  /**
   * Wakes a reader that is blocked in `park`. Notifying costs a system call, so it is skipped while the
   * reader polls.
   */
  wake(): void {
    if (Atomics.load(this.words, PARKED) === 0) return;
    Atomics.store(this.words, PARKED, 0);
    Atomics.notify(this.words, PARKED);
  }

  #post(serial: number, values: readonly unknown[]): void {
    // Cloning a view would clone all the memory behind it.
    const owned = values.map((value) =>
      value instanceof Uint8Array && !isMoved(value) ? move(new Uint8Array(value)) : value,
    );
    this.port.postMessage(
      { serial, values: owned },
      owned.filter(isMoved).map((bytes) => bytes.buffer),
    );
  }

  #put(at: number, value: unknown): number {
    const { words } = this;
    if (typeof value === 'number') {
      words[at * 4] = NUMBER;
      this.floats[at * 2 + 1] = value;
      return 1;
    }
    if (typeof value === 'bigint') {
      words[at * 4] = BIGINT;
      this.longs[at * 2 + 1] = value;
      return 1;
    }
    let length: number;
    if (typeof value === 'string') {
      words[at * 4] = TEXT;
      length = this.text.write(value, (at + 1) * 16, 'utf16le');
    } else {
      words[at * 4] = BYTES;
      this.bytes.set(value as Uint8Array, (at + 1) * 16);
      length = (value as Uint8Array).length;
    }
    words[at * 4 + 1] = length;
    return 1 + ((length + 15) >> 4);
  }
}

export class RingReader extends Ring {
  #released = 0;
  #posted: { message: { serial: number; values: unknown[] } } | undefined;
  // The header of the message that `read` last returned.
  kind = 0;
  frame = 0;
  index = 0;

  hasMessage(): boolean {
    return Atomics.load(this.words, (this.position & MASK) * 4) === after(this.serial);
  }

  /** Blocks until there is a message. */
  park(): void {
    for (;;) {
      // The flag is set before the last check, so either the writer sees the flag or the reader sees its
      // message.
      Atomics.store(this.words, PARKED, 1);
      if (this.hasMessage()) break;
      Atomics.wait(this.words, PARKED, 1);
      if (this.hasMessage()) break;
    }
    Atomics.store(this.words, PARKED, 0);
  }

  /**
   * The values of the next message, which `hasMessage` has seen. They share no memory with the ring. If the message
   * is of the kind `pooledKind`, its bytes may come from Node's pool, and so must not be handed to a user as they are.
   */
  read(pooledKind?: number): unknown[] {
    const { words } = this;
    const serial = after(this.serial);
    if (((this.position - this.#released) | 0) >= MESSAGE_CELLS) this.#release(this.position);
    const polled = this.position & MASK;
    const first = words[polled * 4 + 3] === SKIP ? 0 : polled;
    const header = words[first * 4 + 3] as number;
    const count = header >> 8;
    const values: unknown[] = count === ON_PORT ? this.#collect(serial) : new Array(count);
    let at = first + 1;
    for (let i = 0; i < count; i++, at++) {
      const tag = words[at * 4];
      if (tag === NUMBER) values[i] = this.floats[at * 2 + 1];
      else if (tag === BIGINT) values[i] = this.longs[at * 2 + 1];
      else {
        const from = (at + 1) * 16;
        const length = words[at * 4 + 1] as number;
        if (tag === TEXT) values[i] = this.text.toString('utf16le', from, from + length);
        else if ((header & 0xff) === pooledKind)
          values[i] = Buffer.from(this.bytes.subarray(from, from + length));
        else values[i] = this.bytes.slice(from, from + length);
        at += (length + 15) >> 4;
      }
    }
    const cells = (first === polled ? 0 : CELLS - polled) + toLine(at - first);
    // Any line may be polled later, so its first word is cleared. Otherwise a guest's bytes could be taken
    // for a serial.
    for (let line = LINE; line < cells; line += LINE) words[((polled + line) & MASK) * 4] = 0;
    this.kind = header & 0xff;
    this.frame = words[first * 4 + 1] as number;
    this.index = words[first * 4 + 2] as number;
    this.position = (this.position + cells) | 0;
    this.serial = serial;
    this.#posted = undefined;
    return values;
  }

  /**
   * Hands consumed cells back to the writer. Doing so in batches keeps this cache line out of most round
   * trips.
   */
  #release(position: number): void {
    Atomics.store(this.words, TAIL, position);
    Atomics.notify(this.words, TAIL);
    this.#released = position;
  }

  #collect(serial: number): unknown[] {
    // Skip messages with another serial. They are left from a write that overflowed its stack between the
    // port and the ring.
    while (this.#posted?.message.serial !== serial) {
      this.#posted = receiveMessageOnPort(this.port);
      if (!this.#posted) throw new Error(`The values of message ${serial} never arrived`);
    }
    return this.#posted.message.values;
  }
}

/** The two rings of a thread's buffer. */
export const RingDirection = { Commands: 0, Replies: 1 } as const;
export const createRings = (): SharedArrayBuffer => new SharedArrayBuffer(2 * RING_BYTES);
