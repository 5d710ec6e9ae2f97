// jco is large, so it is no dependency. The variable JCO names its command, such as ~/jco/node_modules/.bin/jco.
import { execFile } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { promisify } from 'node:util';
import { withFolder } from '../system/stores.js';

const { JCO } = process.env;

/** Why the rows that compare with jco cannot run, or `undefined` if they can. */
export const whyNoJco = JCO
  ? undefined
  : 'install @bytecodealliance/jco, and set JCO to the path of its command';

/** Has jco generate bindings for a component, and hands `use` the URL of their module. */
export function withBindings(component, flags, use) {
  return withFolder(async (folder) => {
    const args = ['transpile', fileURLToPath(component), '--name', 'bindings', '--out-dir', folder, ...flags];
    await promisify(execFile)(JCO, args);
    writeFileSync(join(folder, 'package.json'), '{ "type": "module" }');
    return use(pathToFileURL(join(folder, 'bindings.js')));
  });
}
