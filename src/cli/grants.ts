import { basename } from 'node:path';
import { isatty } from 'node:tty';
import { InvalidArgumentError, Option } from 'commander';
import { parseAllocatorNames } from '../guests/allocators.js';
import type { Preopen } from '../host/io/paths.js';
import { show } from '../protocol/errors.js';
import type { AllocatorNames } from '../protocol/setup.js';
import type { StartOptions } from '../supervisor/types.js';

export type Pairs = Readonly<Record<string, string>>;
export type Folders = Readonly<Record<string, Preopen>>;

/** Matches the colon between two paths, but not the colon of a Windows drive letter. */
const COLON = process.platform === 'win32' ? /(?<!^[a-z]):/i : /:/;

/** Adds `HOST::GUEST`, `HOST:GUEST` or `HOST` to the preopens. A `:ro` after `GUEST` makes it read-only. */
export function addFolder(word: string, preopens: Folders = {}): Folders {
  const split = (text: string) => text.split(word.includes('::') ? '::' : COLON);
  const paths = word.replace(/::?ro$/, '');
  // In `HOST:ro`, the guest's path is "ro".
  const readOnly = paths !== word && split(paths).length > 1;
  const [host = '', guest = host, ...more] = split(readOnly ? paths : word);
  if (!host || !guest || more.length > 0)
    throw new InvalidArgumentError(
      'Give HOST or HOST:GUEST, or HOST::GUEST if a path has a colon. HOST:GUEST:ro is read-only.',
    );
  if (Object.hasOwn(preopens, guest))
    throw new InvalidArgumentError(`The guest path ${show(guest)} has a folder already.`);
  return { ...preopens, [guest]: { path: host, readOnly } };
}

/**
 * Adds `NAME=VALUE` to the guest's environment. A bare `NAME` passes on this process's value, if it has one.
 */
export function addVariable(word: string, env: Pairs = {}): Pairs {
  const [name, ...parts] = word.split('=');
  if (!name) throw new InvalidArgumentError('Give NAME=VALUE or NAME.');
  const value = parts.length > 0 ? parts.join('=') : process.env[name];
  return typeof value === 'string' ? { ...env, [name]: value } : env;
}

/** The flag `--allow-http`, which `run` and `serve` share. */
export const allowHttpFlag = (): Option =>
  new Option(
    '--allow-http <host[:port]>',
    'a host to which scripts and plug-ins may make HTTP requests (repeatable)',
  ).argParser((host, hosts: string[] = []) => [...hosts, host]);

/** The flag `--config`, which `run` and `install` share. */
export const configFlag = (): Option =>
  new Option(
    '--config <name[=value]>',
    "set a key of a plug-in's configuration, or pass on a variable of yours (repeatable)",
  ).argParser(addVariable);

export function allocatorNames(word: string): AllocatorNames {
  const names = parseAllocatorNames(word);
  if (names) return names;
  throw new InvalidArgumentError('Give the names of two exports, such as take,give_back.');
}

/**
 * The process's standard input, opened only when the guest first reads it. The input may be meant for the
 * next command in a script.
 */
export class LazyStdin {
  readonly isTTY = isatty(0);
  #opened = false;

  [Symbol.asyncIterator](): AsyncIterator<Uint8Array> {
    this.#opened = true;
    return process.stdin[Symbol.asyncIterator]();
  }

  /** Closes the input if it was opened, because an open pipe or terminal would keep the process alive. */
  close(): void {
    if (this.#opened) process.stdin.destroy();
  }
}

/** Builds the start options that give a program its arguments, environment, folders, hosts and standard input. */
export function grantsFor(
  file: string,
  args: readonly string[],
  {
    dir = {},
    env = {},
    allowHttp,
    config,
  }: { config?: Pairs; dir?: Folders; env?: Pairs; allowHttp?: string[] },
  stdin: LazyStdin,
): StartOptions {
  return { builtins: 'auto', args: [basename(file), ...args], env, preopens: dir, allowHttp, config, stdin };
}
