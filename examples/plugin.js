// A stranger's plugin misbehaves in four ways. The host carries on, and the plugin keeps its count.
import { supervise } from 'wasm-actors';

const PLUGIN = `(module
  (import "host" "wait" (func $wait))
  (memory 1)
  (global $count (mut i32) (i32.const 0))
  (func (export "count") (result i32)
    (global.set $count (i32.add (global.get $count) (i32.const 1)))
    (global.get $count))
  (func (export "hoard") (result i32) (memory.grow (i32.const 16384)))
  (func (export "spin") (loop (br 0)))
  (func (export "stall") (call $wait))
  (func (export "wreck") (global.set $count (i32.const -999)) unreachable))`;

const tree = await supervise({
  maxRestarts: 5,
  children: [
    {
      id: 'plugin',
      source: PLUGIN,
      limits: { timeoutMs: 500, fuel: 1_000_000, memoryBytes: 2 ** 20 },
      restartOnTrap: true,
      checkpointEvery: 1,
      // Fuel does not burn while the guest waits for the host: that is what timeoutMs is for.
      onImport: () => new Promise(() => {}),
    },
  ],
});
tree.on('restart', ({ id, reason }) => console.log(`  restarted ${id} after ${reason}`));

const plugin = tree.child('plugin');
for (const name of ['hoard', 'spin', 'stall', 'wreck']) {
  console.log(
    `${name}: ${await plugin.call(name).then(
      ({ results }) => results[0],
      ({ code }) => code,
    )}`,
  );
  console.log(`  count: ${await plugin.exports.count()}`);
}
await tree.stop();
