import type { Socket } from 'node:net';
import { createHistogram, performance } from 'node:perf_hooks';
import type { Writable } from 'node:stream';
import { ActorError } from '../../protocol/errors.js';
import { clearInterval, setInterval } from '../../protocol/timers.js';
import type { ServiceContext } from '../http/route.js';
import { FeedBuffer } from './feed-buffer.js';
import { relayEvents, relayLogs } from './lines.js';
import type { FeedMessage, NodeStats, StatsMessage } from './messages.js';

const MAX_CONSOLES = 64;
const FLUSH_MS = 100;
const STATS_MS = 1000;

/** Calls `send` with the statistics of each second, until the returned function is called. */
function sample({ metrics, system }: ServiceContext, send: (stats: StatsMessage) => void): () => void {
  // This histogram is separate from the metrics, whose buckets are too coarse for accurate quantiles.
  const micros = createHistogram();
  let failures = 0;
  let since = performance.now();
  let nodes: readonly NodeStats[] = [];
  let asking = false;

  const unlisten = metrics.listen((ms, failed) => {
    micros.record(Math.max(1, Math.round(ms * 1000)));
    if (failed) failures++;
  });

  function report(): void {
    const now = performance.now();
    const perSecond = (count: number): number => (count * 1000) / (now - since);
    const [p50, p99] = [micros.percentile(50) / 1000, micros.percentile(99) / 1000];
    const latency = micros.count > 0 ? { p50, p99 } : undefined;
    const rates = { calls: perSecond(micros.count), failures: perSecond(failures) };
    send({ type: 'stats', ...rates, latency, nodeId: system.nodeId, nodes });
    micros.reset();
    [failures, since] = [0, now];
  }

  /**
   * Refreshes the list of nodes. It is separate from `report`, which must continue while a cluster's store is
   * not responding.
   */
  async function askForNodes(): Promise<void> {
    if (asking) return;
    asking = true;
    nodes = await system.nodes().catch(() => []);
    asking = false;
  }

  void askForNodes();
  const timer = setInterval(() => {
    report();
    void askForNodes();
  }, STATS_MS);
  return () => {
    clearInterval(timer);
    unlisten();
  };
}

/** Streams statistics, logs and events to the open consoles. It collects nothing while no console is open. */
export class Feed {
  readonly #context: ServiceContext;
  readonly #buffers = new Map<Writable, FeedBuffer>();
  #stops: (() => void)[] = [];

  constructor(context: ServiceContext) {
    this.#context = context;
    context.closing.addEventListener('abort', () => {
      for (const out of this.#buffers.keys()) out.destroy();
    });
  }

  /**
   * Streams the feed to `out` until `socket` closes. The socket is watched because a response queued on a
   * pipelined connection gets no close event.
   */
  attach(out: Writable, socket: Socket): void {
    if (this.#buffers.size >= MAX_CONSOLES)
      throw new ActorError('unavailable', `${MAX_CONSOLES} consoles are open already, which is the limit`);
    if (this.#buffers.size === 0) this.#start();
    this.#buffers.set(out, new FeedBuffer(out));
    socket.once('close', () => {
      this.#buffers.delete(out);
      if (this.#buffers.size === 0) for (const stop of this.#stops.splice(0)) stop();
    });
  }

  #start(): void {
    const send = (message: FeedMessage): void => {
      for (const buffer of this.#buffers.values()) buffer.add(message);
    };
    const flusher = setInterval(() => {
      for (const buffer of this.#buffers.values()) buffer.flush();
    }, FLUSH_MS);
    const sources = [sample, relayLogs, relayEvents].map((start) => start(this.#context, send));
    this.#stops = [() => clearInterval(flusher), ...sources];
  }
}
