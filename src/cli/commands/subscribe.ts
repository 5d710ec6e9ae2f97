import type { Command } from 'commander';
import type { AppEvent } from '../../apps/types.js';
import { show } from '../../protocol/errors.js';
import { attributesToJson, eventToJson } from '../../service/payloads.js';
import { dynamicToText } from '../calls/dynamic.js';
import { wholeNumber } from '../limits.js';
import { printable } from '../output.js';
import { type RemoteFlags, remoteCommand, withServer } from '../remote.js';

type Flags = RemoteFlags & { count?: number };

export function addSubscribe(program: Command): void {
  remoteCommand(program, 'subscribe')
    .description("print a server's events as they come, one on a line")
    .argument('[topic]', 'default: every topic')
    .option('--count <events>', 'end after this many', wholeNumber)
    .option('--json', 'print each event as JSON')
    .action(subscribe);
}

const toText = ({ topic, actor, value, payload, bytes }: AppEvent): string =>
  actor === undefined
    ? `${topic} ${payload ? attributesToJson(payload) : Buffer.from(bytes).toString()}`.trimEnd()
    : `${topic} ${dynamicToText(value).replace(/\s*\n\s*/g, ' ')}`;

/**
 * Prints a line and waits until it is written, so that with a slow reader events collect in the bounded
 * queue. Resolves to false if the reader has gone.
 */
const printed = (line: string): Promise<boolean> =>
  new Promise((resolve) => process.stdout.write(`${printable(line)}\n`, (error) => resolve(!error)));

function subscribe(topic: string | undefined, flags: Flags): Promise<void> {
  return withServer(flags, async (system) => {
    const events = await system.subscribe(topic);
    process.stderr.write(`Subscribed to ${topic === undefined ? 'every topic' : printable(show(topic))}\n`);
    let [left, reported] = [flags.count ?? Infinity, 0];
    if (left === 0) return;
    for await (const event of events) {
      if (events.dropped > reported) process.stderr.write(`Dropped ${events.dropped - reported} events\n`);
      reported = events.dropped;
      if (!(await printed(flags.json ? eventToJson(event) : toText(event))) || --left === 0) return;
    }
  });
}
