import type { EventEmitter } from 'node:events';
import { setImmediate, sleep } from '../../protocol/timers.js';
import { CHUNK_BYTES, type Channel } from './channel.js';

const LINGER_MS = 1000;
// Not a literal, so that the package builds where the optional library is missing.
const LIBRARY = '@serialport/bindings-cpp';

const FLAGS = { readable: 1, writable: 2, disconnect: 4 };

interface Poller extends EventEmitter {
  poll(flags: number): void;
}

/** The library watches only for what was asked last, so a read that waits would leave a waiting write stuck. */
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
  /** Not on Windows. */
  readonly poller?: Poller;
  read(buffer: Buffer, offset: number, length: number): Promise<{ bytesRead: number }>;
  write(buffer: Buffer): Promise<void>;
  close(): Promise<void>;
}

interface SerialLibrary {
  autoDetect(): { open(options: { path: string; baudRate: number }): Promise<Port> };
}

/** Raw, 8 data bits, no parity. */
export async function openUart(path: string, baudRate: number): Promise<Channel> {
  const library: SerialLibrary = await import(LIBRARY).catch((cause) => {
    throw new Error(`UART needs the optional package ${LIBRARY}`, { cause });
  });
  const port = await library.autoDetect().open({ path, baudRate });
  let [backlog, written] = [0, Promise.resolve()];
  const close = () => port.close().catch(() => {});
  if (port.poller) watchAll(port.poller);
  // A device that has hung up reads as empty, and the library would try again without end.
  // Closing gives this event too, and must not be entered twice.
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
