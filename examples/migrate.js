// A whole actor moves to a second process: its hidden globals and table, and the host's state.
import { execFileSync } from 'node:child_process';
import { buffer } from 'node:stream/consumers';
import { fileURLToPath } from 'node:url';
import { start } from 'wasm-actors';

const GUEST = new URL('../fixtures/hidden-state.wat', import.meta.url);

// Handlers are code, so each process brings its own. The state they thread travels in the snapshot.
const onImport = (ledger, { args: [amount] }) => ({
  results: [amount],
  state: new Map([...ledger, [process.pid, amount]]),
});

if (process.argv[2] === 'arrive') {
  const actor = await start(GUEST, { onImport, snapshot: await buffer(process.stdin) });
  console.log(`process ${process.pid}: the total is ${await actor.exports.add(2)}, paid by`, actor.state);
  await actor.stop();
} else {
  const actor = await start(GUEST, { onImport, state: new Map() });
  console.log(`process ${process.pid}: the total is ${await actor.exports.add(40)}`);
  const snapshot = await actor.snapshot();
  await actor.stop();
  console.log(`process ${process.pid}: sending ${snapshot.length} bytes`);
  process.stdout.write(
    execFileSync(process.execPath, [fileURLToPath(import.meta.url), 'arrive'], { input: snapshot }),
  );
}
