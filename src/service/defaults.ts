export const MIB = 2 ** 20;

export const DEFAULTS = {
  port: 7117,
  bind: '127.0.0.1',
  maxBodyBytes: MIB,
  maxUploadBytes: 512 * MIB,
  maxPending: 50_000,
  maxSubscribers: 1000,
  stallMs: 10_000,
};

export const DEFAULT_LIMITS = { timeoutMs: 10_000, memoryBytes: 256 * MIB, mailbox: 10_000 };

export const DEFAULT_URL = `http://${DEFAULTS.bind}:${DEFAULTS.port}`;

/** The most actors in one answer of `GET /actors`. */
export const MAX_PAGE = 1000;
