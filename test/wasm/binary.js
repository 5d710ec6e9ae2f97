/** Binaries put together by hand, for what WAT cannot say or wabt cannot read. */

export const uint = (n) => (n < 128 ? [n] : [(n % 128) | 128, ...uint(Math.floor(n / 128))]);
export const sized = (bytes) => [...uint(bytes.length), ...bytes];
export const name = (text) => sized([...Buffer.from(text)]);

/** A section that is a vector of the entries given. */
export const section = (id, ...entries) => [id, ...sized([...uint(entries.length), ...entries.flat()])];
export const custom = (title, bytes) => [0, ...sized([...name(title), ...bytes])];
export const binary = (...sections) => Uint8Array.from([0, 0x61, 0x73, 0x6d, 1, 0, 0, 0, ...sections.flat()]);

/** The sections of a module whose export `f` returns 42. */
export const answer = {
  type: section(1, [0x60, 0, 1, 0x7f]),
  function: section(3, [0]),
  export: section(7, [...name('f'), 0, 0]),
  code: section(10, sized([0, 0x41, 42, 0x0b])),
};
export const ANSWER = binary(...Object.values(answer));

export const nodeMajor = Number.parseInt(process.versions.node, 10);
