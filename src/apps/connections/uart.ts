import type { EventEmitter } from 'node:events';
import { setImmediate, sleep } from '../../protocol/timers.js';
import { CHUNK_BYTES, type Channel } from './channel.js';

const LINGER_MS = 1000;
// The name is imported through a variable, so that the package builds without this optional library.
const LIBRARY = '@serialport/bindings-cpp';

const FLAGS = { readable: 1, writable: 2, disconnect: 4 };

interface Poller extends EventEmitter {
  poll(flags: number): void;
}

/**
 * Makes the poller watch every event that has a listener. The library watches only the event requested last,
 * so a waiting read would leave a waiting write stuck.
 */
function watchAll(poller: Poller): void {
  const poll = poller.poll.bind(poller);
  poller.poll = (asked) =>
    poll(
      Object.entries(FLAGS).reduce(
        (all, [event, flag]) => (poller.listenerCount(event) > 0 ? all | flag : all),
        asked,
      ),
    );
}

interface Port {
  /** The port's event poller, which does not exist on Windows. */
  readonly poller?: Poller;
  read(buffer: Buffer, offset: number, length: number): Promise<{ bytesRead: number }>;
  write(buffer: Buffer): Promise<void>;
  close(): Promise<void>;
}

interface SerialLibrary {
  autoDetect(): { open(options: { path: string; baudRate: number }): Promise<Port> };
}

/** Opens a serial port in raw mode, with 8 data bits and no parity. */
export async function openUart(path: string, baudRate: number): Promise<Channel> {
  const library: SerialLibrary = await import(LIBRARY).catch((cause) => {
    throw new Error(`UART needs the optional package ${LIBRARY}`, { cause });
  });
  const port = await library.autoDetect().open({ path, baudRate });
  let [backlog, written] = [0, Promise.resolve()];
  const close = () => port.close().catch(() => {});
  if (port.poller) watchAll(port.poller);
  // A disconnected device reads as empty, and the library would retry forever, so the port is closed.
  // Closing emits this event too. The call is deferred so that `close` is not re-entered.
  port.poller?.once('disconnect', () => setImmediate(close));
  async function* incoming() {
    for (;;) {
      const buffer = Buffer.alloc(CHUNK_BYTES);
      yield buffer.subarray(0, (await port.read(buffer, 0, CHUNK_BYTES)).bytesRead);
    }
  }
  return {
    incoming: incoming(),
    get backlog() {
      return backlog;
    },
    write(bytes) {
      backlog += bytes.length;
      written = written.then(async () => {
        await port.write(Buffer.from(bytes)).catch(close);
        backlog -= bytes.length;
      });
    },
    close: () => void Promise.race([written, sleep(LINGER_MS, undefined, { ref: false })]).then(close),
  };
}
