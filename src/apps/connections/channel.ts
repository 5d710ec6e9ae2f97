/** The remote address of a TCP connection or of UDP datagrams. */
export interface Target {
  readonly host: string;
  readonly port: number;
}

/** An open socket or serial port. */
export interface Channel {
  /**
   * The received bytes. The iterator ends or throws when the channel closes. It is read no faster than the
   * app handles the data.
   */
  readonly incoming: AsyncIterable<Uint8Array>;
  /** The number of bytes that were written but have not been sent yet. */
  readonly backlog: number;
  /** Queues bytes for sending. It never throws: a failure closes the channel instead. */
  write(bytes: Uint8Array, target: Target | undefined): void;
  /** Closes the channel. Bytes already written are still sent, if that is possible within a short time. */
  close(): void;
}

/**
 * The most bytes passed to one `on_connection_data` callback. WAMR's host uses this size, and apps built with
 * its SDK rely on it.
 */
export const CHUNK_BYTES = 256;
