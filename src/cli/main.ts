#!/usr/bin/env node
import { createRequire } from 'node:module';
import { Command, CommanderError } from 'commander';
import { addInspect } from './inspect.js';
import { EXIT_USAGE, fail, guardStreams } from './output.js';
import { addRun } from './run.js';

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

guardStreams();
try {
  await program.parseAsync();
} catch (error) {
  // Commander has printed its own errors, and throws after --help and --version too.
  if (!(error instanceof CommanderError)) fail(error, json);
  else if (error.exitCode !== 0) process.exitCode = EXIT_USAGE;
}
