import { SourceMap, type SourceMapping } from 'node:module';
import { BUNDLE_FILE } from '../interface.js';
import { formatPosition, type Position } from './problems.js';

/** A position in the user's files, with the name that was written there if bundling changed it. */
export type Origin = Position & { name: string | undefined };

/** Finds where a piece of bundled code came from. The map is decoded on first use. */
export class SourceLookup {
  readonly json: string;
  #map: SourceMap | undefined;
  #lineStarts: number[] | undefined;

  constructor(json: string) {
    this.json = json;
  }

  /** `line` and `column` count from 0. Code that the bundler added has no origin. */
  at(line: number, column: number): Origin | undefined {
    this.#map ??= new SourceMap(JSON.parse(this.json));
    let entry: Partial<SourceMapping> & { name?: string } = this.#map.findEntry(line, column);
    // A column within the indentation finds the line before.
    if (entry.generatedLine !== line) entry = this.#map.findEntry(line, Number.MAX_SAFE_INTEGER);
    const { generatedLine, originalSource, originalLine = 0, originalColumn = 0, name } = entry;
    if (generatedLine !== line || originalSource === undefined) return undefined;
    return { file: portablePath(originalSource), line: originalLine + 1, column: originalColumn + 1, name };
  }

  /** The origin of an offset into `code`, which must be the code that the map describes. */
  atOffset(code: string, offset: number): Origin | undefined {
    this.#lineStarts ??= [0, ...Array.from(code.matchAll(/\n/g), ({ index }) => index + 1)];
    let [low, high] = [0, this.#lineStarts.length - 1];
    while (low < high) {
      const middle = (low + high + 1) >> 1;
      if ((this.#lineStarts[middle] ?? 0) <= offset) low = middle;
      else high = middle - 1;
    }
    return this.at(low, offset - (this.#lineStarts[low] ?? 0));
  }
}

/** A file's name without what depends on the machine: where packages are installed, or an absolute folder. */
export function portablePath(path: string): string {
  const slashed = path.replaceAll('\\', '/');
  const packageStart = slashed.lastIndexOf('node_modules/');
  if (packageStart >= 0) return slashed.slice(packageStart);
  return /^(\/|[a-z]:\/|file:)/i.test(slashed) ? slashed.slice(slashed.lastIndexOf('/') + 1) : slashed;
}

/** Decoding a large map takes tens of milliseconds, and an actor that throws once tends to throw again. */
let lastLookup: SourceLookup | undefined;

const BUNDLE_POSITION = new RegExp(`${BUNDLE_FILE}:(\\d+):(\\d+)`, 'g');

/** Rewrites each position in the bundle that a text holds, as a stack trace does, to name the user's file and line. */
export function mapStack(stack: string, sourceMap: string): string {
  if (lastLookup?.json !== sourceMap) lastLookup = new SourceLookup(sourceMap);
  const lookup = lastLookup;
  return stack.replace(BUNDLE_POSITION, (position, line: string, column: string) => {
    const origin = lookup.at(Number(line) - 1, Number(column) - 1);
    return origin ? formatPosition(origin) : position;
  });
}
