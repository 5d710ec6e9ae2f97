/** Where datagrams go. */
export interface Target {
  readonly host: string;
  readonly port: number;
}

/** An open socket or serial port. */
export interface Channel {
  /** What comes in. It ends, or throws, when the channel closes. It is read no faster than the app takes it. */
  readonly incoming: AsyncIterable<Uint8Array>;
  /** Bytes that were written and have not left yet. */
  readonly backlog: number;
  /** Never throws: a failure closes the channel. */
  write(bytes: Uint8Array, target: Target | undefined): void;
  /** What was written still leaves, if it can soon. */
  close(): void;
}

/** As much as WAMR's host hands an app at once. Its SDK's apps count on that. */
export const CHUNK_BYTES = 256;
