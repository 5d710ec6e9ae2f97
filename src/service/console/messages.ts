// What the feed sends, as one line of JSON each. This file imports nothing, so that the page can share it.

export interface NodeStats {
  readonly id: string;
  readonly awake: number;
  readonly maxAwake: number;
  readonly draining: boolean;
}

/** The last second. */
export interface StatsMessage {
  readonly type: 'stats';
  readonly calls: number;
  readonly failures: number;
  /** In milliseconds. Missing if there was no call. */
  readonly latency?: { readonly p50: number; readonly p99: number } | undefined;
  /** The node that sends this, whose calls and logs these are. */
  readonly nodeId: string;
  readonly nodes: readonly NodeStats[];
}

export interface LineMessage {
  readonly type: 'log' | 'event';
  /** Milliseconds since 1970. */
  readonly time: number;
  /** The actor that wrote it, or the event's topic. */
  readonly source: string;
  readonly text: string;
  readonly error?: boolean;
  /** The app that published the event. */
  readonly from?: string | undefined;
}

/** Lines that this reader was not sent, because they came too fast or it read too slowly. */
export interface DroppedMessage {
  readonly type: 'dropped';
  readonly of: LineMessage['type'];
  readonly count: number;
}

export type FeedMessage = StatsMessage | LineMessage | DroppedMessage;
