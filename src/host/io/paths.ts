import { type BigIntStats, lstatSync, readlinkSync, realpathSync, statSync } from 'node:fs';
import { dirname, isAbsolute, join, sep } from 'node:path';
import { ActorError, messageOf, show } from '../../protocol/errors.js';

/*
 * Node has no openat, so a guest's path is walked here a name at a time, and the system is only ever given paths
 * with no symlink on the way. That holds until the event loop turns: use a result at once, synchronously.
 */

const MAX_SYMLINKS = 40;
/** Bounds the time for which one path, with all its symlinks, holds the event loop. */
const MAX_STEPS = 2048;
/** Windows takes these for separators, drives, streams or devices, or drops them. */
const SPECIAL_ON_WINDOWS = /[\\:]|[. ]$|^(con(in\$|out\$)?|prn|aux|nul|(com|lpt)[\d¹²³]) *(\.|$)/i;

/** Throws an error with an errno `code`, as a failed system call does. */
export function refuse(code: string): never {
  throw Object.assign(new Error(code), { code });
}

/** A host folder for a guest. A bare path lets the guest change what is in it. */
export type Preopen = string | { readonly path: string; readonly readOnly?: boolean };

export interface PinnedPreopen {
  readonly guestPath: string;
  /** The folder's real path, which no later change of directory or symlink moves. */
  readonly folder: string;
  readonly readOnly: boolean;
}

/** Resolves each preopen to its real path. Throws `invalid_options` if one is not a folder. */
export function pinPreopens(preopens: Readonly<Record<string, Preopen>>): PinnedPreopen[] {
  return Object.entries(preopens).map(([path, given]) => {
    const { path: folder, readOnly = false } = typeof given === 'string' ? { path: given } : given;
    try {
      if (!statSync(folder).isDirectory()) throw new Error(`${show(folder)} is no folder`);
      return { guestPath: path, folder: realpathSync.native(folder), readOnly };
    } catch (cause) {
      throw new ActorError('invalid_options', `Cannot preopen ${show(path)}: ${messageOf(cause)}`, { cause });
    }
  });
}

/**
 * Checks that a real path from earlier is still real. Whoever controls a folder above it may since have put a
 * symlink on the way.
 */
export const checkRealPath = (folder: string): string =>
  realpathSync.native(folder) === folder ? folder : refuse('ENOENT');

export const lstatIfExists = (path: string): BigIntStats | undefined =>
  lstatSync(path, { bigint: true, throwIfNoEntry: false });

/** Where a guest's path leads on the host. */
export interface ResolvedPath {
  /** The path on the host. Only its last name can be a symlink. */
  readonly path: string;
  /** The status of what is at the path, if anything is. */
  readonly found: BigIntStats | undefined;
  /** True if the guest's path ended in a slash, so that it must name a folder. */
  readonly slash: boolean;
  /**
   * True if the guest's path ended in `.` or `..`, which is not an entry that could be removed or renamed.
   */
  readonly dots: boolean;
}

/** The names in a path, last first. */
function namesOf(path: string): string[] {
  if (isAbsolute(path)) refuse('ENOTCAPABLE');
  return path.split('/').filter(Boolean).reverse();
}

/**
 * Resolves a guest's path beneath `base`. `last` says when a symlink at the end is followed: always with
 * `'follow'`, only before a slash with `'keep'`, and never with `'entry'`.
 */
export function resolve(base: string, given: string, last: 'follow' | 'keep' | 'entry'): ResolvedPath {
  const names = namesOf(given);
  let path = checkRealPath(base);
  let [slash, depth, symlinks] = [given.endsWith('/'), 0, 0];
  for (let steps = 0; steps < MAX_STEPS; steps++) {
    const name = names.pop();
    if (name === undefined) return { path, found: lstatIfExists(path), slash, dots: true };
    if (name === '.') continue;
    if (name === '..') {
      if (depth-- === 0) refuse('ENOTCAPABLE');
      path = dirname(path);
      continue;
    }
    if (sep === '\\' && SPECIAL_ON_WINDOWS.test(name)) refuse('ENOTCAPABLE');
    const next = join(path, name);
    const found = lstatIfExists(next);
    const final = names.length === 0;
    if (found?.isSymbolicLink() && (!final || last === 'follow' || (last === 'keep' && slash))) {
      if (++symlinks > MAX_SYMLINKS) refuse('ELOOP');
      const target = readlinkSync(next).replaceAll(sep, '/');
      slash ||= final && target.endsWith('/');
      names.push(...namesOf(target));
      continue;
    }
    if (found && (slash || !final) && !found.isDirectory()) refuse('ENOTDIR');
    if (final) return { path: next, found, slash, dots: false };
    if (!found) refuse('ENOENT');
    path = next;
    depth++;
  }
  return refuse('ENAMETOOLONG');
}
