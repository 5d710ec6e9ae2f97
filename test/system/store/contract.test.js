import { describe, onTestFinished } from 'vitest';
import { openLmdb } from '../../../dist/system/store/lmdb.js';
import { lacksNats } from '../../nats-server.js';
import { scratchFolder } from '../support.js';
import { behavesAsAStore } from './contract.js';
import { settlesRaces } from './contract-races.js';
import { natsForSuite, natsStore } from './support.js';

function contract(open) {
  behavesAsAStore(open);
  settlesRaces(open);
}

describe('a folder', () => {
  contract(async () => {
    const folder = scratchFolder();
    const again = async () => {
      const store = await openLmdb(folder);
      onTestFinished(() => store.close());
      return store;
    };
    return { store: await again(), again };
  });
});

for (const size of [1, 3]) {
  describe.skipIf(lacksNats)(`NATS with ${size} replicas (needs nats-server)`, () => {
    const nats = natsForSuite({ size });
    contract(() => natsStore(nats.url, { replicas: size }));
  });
}
