import { lacksNats } from '../../test/nats-server.js';
import { callRates, failoverSeconds, migrationPauses } from '../cluster/measures.js';
import { rateRow } from '../rows.js';
import { figure } from '../table.js';

export const legend = `One nats-server with its default settings, and two nodes in a process each, on loopback. One caller.
A bare publish is an acknowledged JetStream publish of 64 bytes to a stream on file storage.`;

const failoverRow = (work, fault) => ({
  work,
  target: 'under 10 s',
  async measure() {
    const seconds = await failoverSeconds(fault);
    return { median: `${figure(seconds)} s, the worst of 3`, met: seconds < 10 };
  },
});

const migrationRow = (work, apartMs) => ({
  work,
  target: 'under 100 ms',
  async measure() {
    const { median, worst } = await migrationPauses(apartMs);
    return {
      median: `${figure(median)} ms`,
      ratio: `the worst of 9: ${figure(worst)} ms`,
      met: median < 100,
    };
  },
});

const all = [
  rateRow('A durable call at its owner', 0.6, 'bare publishes', () => callRates(false)),
  rateRow('A forwarded call', 0.35, 'bare publishes', () => callRates(true)),
  migrationRow("Moving a 12 MiB actor to and fro: its caller's pause", 700),
  // An idle thread ends after three seconds, so the target has nothing of the actor.
  migrationRow('The same, to a node without a warm thread', 4000),
  failoverRow('Failover from a killed node', 'kill'),
  failoverRow('Failover from a frozen node', 'freeze'),
];

export const rows = lacksNats
  ? all.map((row) => ({ ...row, measure: () => ({ skipped: 'needs nats-server' }) }))
  : all;
