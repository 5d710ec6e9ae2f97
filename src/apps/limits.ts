/** For each app. Those that a spawn can change are its defaults. */
export const LIMITS = {
  heapBytes: 8192,
  watchdogMs: 180_000,
  mailbox: 1000,
  timers: 20,
  resources: 16,
  topics: 256,
  connections: 20,
  /** Requests that wait for its response. */
  pending: 256,
  /** Under the SDK's own 5 seconds, so that an app hears the status before it gives up. */
  responseMs: 4000,
  /** Of a resource or a topic that it holds on to. */
  patternBytes: 256,
  urlBytes: 4096,
  payloadBytes: 256 * 1024,
  /** Of the events from one node that wait for it. */
  unreadBytes: 2 * 2 ** 20,
  /** Messages that it has sent, and their receivers have not handled yet. */
  outbox: 8192,
  outboxBytes: 4 * 2 ** 20,
} as const;
