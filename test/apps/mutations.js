import fc from 'fast-check';

const byte = fc.oneof(fc.constantFrom(0, 1, 0x7f, 0x80, 0xff), fc.nat(255));
/** Where, how many bytes go, and what comes in their place. Most keep the length, and so get past its check. */
const edit = fc.oneof(
  { weight: 4, arbitrary: fc.tuple(fc.noBias(fc.nat()), fc.constant(1), fc.tuple(byte)) },
  fc.tuple(fc.noBias(fc.nat()), fc.nat(40), fc.array(byte, { maxLength: 4 })),
);

/** `bytes`, with a few of them changed, cut out or put in. */
export const mutationsOf = (bytes) =>
  fc
    .array(edit, { minLength: 1, maxLength: 3 })
    .map((edits) =>
      Uint8Array.from(
        edits.reduce(
          (all, [at, gone, put]) => all.toSpliced(at % (all.length || 1), gone, ...put),
          [...bytes],
        ),
      ),
    );
