import { Writable } from 'node:stream';
import { type Logger, pino } from 'pino';
import { writeToProcess } from '../../host/io/stdio.js';
import { MIB } from '../defaults.js';
import type { ServiceSettings } from '../options.js';

/**
 * Log records are dropped while this many bytes are unwritten, so that a log that nobody reads cannot fill
 * the memory.
 */
const MAX_BACKLOG_BYTES = 4 * MIB;

export function createLog({ log = process.stderr }: ServiceSettings): Logger {
  const write = (line: string): void => {
    if (!log || (log instanceof Writable && log.writableLength > MAX_BACKLOG_BYTES)) return;
    if (log === process.stderr) void writeToProcess(process.stderr, Buffer.from(line));
    else log.write(line);
  };
  return pino({ enabled: log !== false, formatters: { level: (level) => ({ level }) } }, { write });
}
