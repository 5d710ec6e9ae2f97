#!/usr/bin/env node
import { createRequire } from 'node:module';
import { Command, CommanderError } from 'commander';
import { addCall } from './call.js';
import { addCopy } from './copy.js';
import { addDrain } from './drain.js';
import { addExport } from './export.js';
import { addImport } from './import.js';
import { addInspect } from './inspect.js';
import { addInstall } from './install.js';
import { addList } from './list.js';
import { addMigrate } from './migrate.js';
import { addNodes } from './nodes.js';
import { EXIT_USAGE, fail, guardStreams } from './output.js';
import { addPublish } from './publish.js';
import { addRepair } from './repair.js';
import { addRequest } from './request.js';
import { addRun } from './run.js';
import { addServe } from './serve.js';
import { addSubscribe } from './subscribe.js';
import { addTypes } from './types.js';
import { addUninstall } from './uninstall.js';

const { version, description } = createRequire(import.meta.url)('../../package.json');

let json = false;

const program = new Command('wasm-actors')
  .description(description)
  .version(version)
  .showHelpAfterError('Add --help to see the usage.')
  .exitOverride()
  .hook('preAction', (_, command) => {
    json = command.opts().json === true;
  });

// Each command imports the library only when it runs, which keeps --help quick.
addRun(program);
addInspect(program);
addTypes(program);
addServe(program);
addInstall(program);
addList(program);
addCall(program);
addUninstall(program);
addRepair(program);
addExport(program);
addImport(program);
addRequest(program);
addPublish(program);
addSubscribe(program);
addNodes(program);
addMigrate(program);
addDrain(program);
addCopy(program);

guardStreams();
try {
  await program.parseAsync();
} catch (error) {
  // Commander has printed its own errors, and throws after --help and --version too.
  if (!(error instanceof CommanderError)) fail(error, json);
  else if (error.exitCode !== 0) process.exitCode = EXIT_USAGE;
}
