/** The limits of each app. Where a spawn option can change a limit, the value here is the default. */
export const LIMITS = {
  heapBytes: 8192,
  watchdogMs: 180_000,
  mailbox: 1000,
  timers: 20,
  resources: 16,
  topics: 256,
  connections: 20,
  /** The most requests that may be waiting for the app's response. */
  pending: 256,
  /**
   * How long an app's request waits for a response. It is below the SDK's own 5 seconds, so the app receives
   * the timeout status before it gives up.
   */
  responseMs: 4000,
  /** The longest resource URL or topic that an app may register. */
  patternBytes: 256,
  urlBytes: 4096,
  payloadBytes: 256 * 1024,
  /** The most bytes of events from one node that may be waiting for the app to handle them. */
  unreadBytes: 2 * 2 ** 20,
  /** The most messages that the app may have sent and their receivers have not handled yet. */
  outbox: 8192,
  outboxBytes: 4 * 2 ** 20,
} as const;
