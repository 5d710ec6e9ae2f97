import { describe } from 'vitest';
import { lacksNats } from '../../nats-server.js';
import { scratchFolder } from '../support.js';
import { behavesAsAStore } from './contract.js';
import { keepsKinds } from './contract-kinds.js';
import { keepsPartsAndBlobs } from './contract-parts.js';
import { settlesRaces } from './contract-races.js';
import { indexesWakeups } from './contract-wakeups.js';
import { folderStore, natsForSuite, natsStore } from './support.js';

function contract(open) {
  behavesAsAStore(open);
  settlesRaces(open);
  indexesWakeups(open);
  keepsPartsAndBlobs(open);
  keepsKinds(open);
}

describe('a folder', () => {
  contract(async () => {
    const folder = scratchFolder();
    const again = () => folderStore(folder);
    return { store: await again(), again };
  });
});

for (const size of [1, 3]) {
  describe.skipIf(lacksNats)(`NATS with ${size} replicas (needs nats-server)`, () => {
    const nats = natsForSuite({ size });
    contract(() => natsStore(nats.url, { replicas: size }));
  });
}
