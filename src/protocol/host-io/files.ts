/** The types of files, as WASI numbers them. */
export const FileType = {
  Unknown: 0,
  BlockDevice: 1,
  CharacterDevice: 2,
  Folder: 3,
  File: 4,
  Socket: 6,
  Symlink: 7,
} as const;

/** The flags for opening a file. The first four are WASI's `oflags`. */
export const Open = {
  Create: 1,
  Folder: 2,
  Exclusive: 4,
  Truncate: 8,
  Read: 16,
  Write: 32,
  Append: 64,
} as const;

/**
 * Identifies a file or folder that is open on the parent. A preopen's handle is its position in
 * `Setup.preopens`.
 */
export type Handle = number;
/** Whether a symlink at the end of a path is followed. */
export type Follow = 0 | 1;
/** Nanoseconds since 1970. */
export type NewTime = bigint | 'now' | 'keep';
export type FolderEntry = [name: string, inode: bigint, type: number];
export type Status = [
  device: bigint,
  inode: bigint,
  type: number,
  links: bigint,
  size: bigint,
  accessed: bigint,
  modified: bigint,
  changed: bigint,
];

/**
 * The file operations of the host I/O interface. A path starts at a folder's handle and must stay beneath
 * that folder.
 */
export interface FileOps {
  open(at: Handle, path: string, follow: Follow, how: number): [handle: Handle, type: number];
  close(handle: Handle): [];
  readAt(file: Handle, position: number, most: number): [bytes: Uint8Array];
  /** `end` is the position after the last byte written. */
  writeAt(file: Handle, position: number | 'end', bytes: Uint8Array): [written: number, end: number];
  resize(file: Handle, size: number, how: 'exactly' | 'at least'): [];
  sync(handle: Handle): [];
  /**
   * Lists up to `most` entries from the index `first`, or none at the end. Listing from 0 reads the folder
   * anew.
   */
  list(folder: Handle, first: number, most: number): [entries: FolderEntry[]];
  /** Here and in `setTimes`, the empty path means the handle's own file or folder. */
  stat(at: Handle, path: string, follow: Follow): Status;
  setTimes(at: Handle, path: string, follow: Follow, accessed: NewTime, modified: NewTime): [];
  makeFolder(at: Handle, path: string): [];
  removeFolder(at: Handle, path: string): [];
  unlink(at: Handle, path: string): [];
  rename(at: Handle, path: string, to: Handle, newPath: string): [];
  link(at: Handle, path: string, follow: Follow, to: Handle, newPath: string): [];
  symlink(target: string, at: Handle, path: string): [];
  readLink(at: Handle, path: string): [target: string];
}
