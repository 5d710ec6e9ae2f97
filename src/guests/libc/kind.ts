import { signatureOf } from '../../protocol/layout.js';
import type { GuestKind } from '../kind.js';

const C_IMPORTS =
  /^_?(v?s?n?printf|iprintf|__small_printf|puts|putchar|[mc]alloc|realloc|free|str[a-z]+|mem[a-z]+|atoi|to(low|upp)er|is(upper|alpha|space|graph|print|x?digit|alnum)|exit|abort|clock(_gettime)?|__cxa_(allocate_exception|throw))$/;
/** AssemblyScript's imports are matched with their types, because other guests use the same names for their own. */
const ASSEMBLYSCRIPT_IMPORTS =
  /^(trace i32,i32(,f64){5}:|(seed|Date\.now|performance\.now) :f64|console\.(log|info|debug|warn|error) i32:)$/;

/** Modules that import their C library from the host, as those for WAMR do, and modules from AssemblyScript. */
export const libc: GuestKind<'libc'> = {
  name: 'libc',
  importModules: ['env'],
  claims({ kind, module, name, index }, layout) {
    if (module === 'global') return name === 'NaN' || name === 'Infinity';
    if (module !== 'env' || kind !== 'function') return false;
    const { params, results } = signatureOf(layout, index);
    return C_IMPORTS.test(name) || ASSEMBLYSCRIPT_IMPORTS.test(`${name} ${params}:${results}`);
  },
  // A side module has no allocator for strings and buffers.
  isNeededBy: ({ side }) => side !== undefined,
  providesHeap: true,
};
