import { expect, test } from 'vitest';
import { ActorError } from 'wasm-actors';
import { failsWith, scriptOutput, startForTest } from '../support.js';
import { memories, PAGE, withMemory } from './guests.js';

test.each(memories)(
  '"Hello, World!" survives serialize, overwrite, deserialize in %s',
  async (declaration) => {
    const actor = await startForTest(withMemory(declaration));
    const pointer = await actor.memory.writeString('Hello, World!');
    const image = await actor.serialize();
    await actor.memory.write(pointer, Buffer.from('Goodbye'));
    await actor.deserialize(image);
    expect(image.length).toBe(await actor.memory.size());
    expect(await actor.memory.readString(pointer)).toBe('Hello, World!');
  },
);

test.each(memories)('a larger image grows %s to fit', async (declaration) => {
  const actor = await startForTest(withMemory(declaration));
  await actor.deserialize(new Uint8Array(2 * PAGE + 1).fill(7));
  expect(await actor.memory.size()).toBe(3 * PAGE);
  expect([...(await actor.memory.read(2 * PAGE, 2))]).toEqual([7, 0]);
});

test.each([0, 10, PAGE])('what lies past an image of %i bytes is zeroed', async (length) => {
  const actor = await startForTest(withMemory('(memory 2)'));
  await actor.memory.write(0, new Uint8Array(2 * PAGE).fill(9));
  await actor.deserialize(new Uint8Array(length).fill(1));
  expect(
    Buffer.alloc(2 * PAGE)
      .fill(1, 0, length)
      .equals(await actor.serialize()),
  ).toBe(true);
});

test("an image past the memory's maximum is refused and changes nothing", async () => {
  const actor = await startForTest(withMemory('(memory 1 2)'));
  await expect(actor.deserialize(new Uint8Array(3 * PAGE).fill(1))).rejects.toBeInstanceOf(ActorError);
  await failsWith('invalid_args', actor.deserialize('image'));
  expect(Buffer.alloc(PAGE).equals(await actor.serialize())).toBe(true);
});

test('memory moves to an actor in another process', async () => {
  const counter = `(module (memory 1)
    (func (export "grow") (drop (memory.grow (i32.const 1))))
    (func (export "add") (param i32) (result i32)
      (i32.store (i32.const ${PAGE}) (i32.add (i32.load (i32.const ${PAGE})) (local.get 0)))
      (i32.load (i32.const ${PAGE}))))`;
  const image = await scriptOutput(
    `const actor = await start(input);
    await actor.exports.grow();
    await actor.exports.add(41);
    console.log(JSON.stringify(Buffer.from(await actor.serialize()).toString('base64')));`,
    { input: counter },
  );
  const actor = await startForTest(counter);
  await actor.deserialize(Buffer.from(image, 'base64'));
  expect(await actor.exports.add(1)).toBe(42);
});
