import type { GuestKind } from '../kind.js';

/** The magic number, any version, and the layer that tells a component from a core module. */
const isComponent = (bytes: Uint8Array): boolean =>
  [0x00, 0x61, 0x73, 0x6d].every((byte, at) => bytes[at] === byte) && bytes[6] === 1 && bytes[7] === 0;

/** A binary of the Component Model: several core instances, whose functions take and give the values of WIT. */
export const component: GuestKind<'component'> = {
  name: 'component',
  importModules: [],
  claims: () => false,
  owns: ({ linked }) => linked !== undefined,
  holdsModules: isComponent,
  standalone: true,
  optionalBuiltins: ['wasi'],
  constructsActors: true,
  endsOnTrap: true,
};
