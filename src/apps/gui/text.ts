import { get, type Widget } from './screen.js';
import type { Run } from './view.js';

/**
 * The size of one character in pixels. It is fixed, so that the layout is the same on every node and in every
 * browser.
 */
export const CELL = { width: 8, height: 16 } as const;
/**
 * The characters in a full line, which is as wide as the screen. The GUI interface has no way to set a
 * label's width.
 */
const COLUMNS = 40;
const LongMode = { Expand: 0, Dots: 2, Crop: 5 } as const;

interface Glyph {
  readonly text: string;
  /** The character's position in the widget's text, in code points. */
  readonly index: number;
  readonly color?: string | undefined;
}

/**
 * Splits a widget's text into the characters that are shown. With `recolor` set, `#ff0000 red#` is red and
 * `##` is a single `#`.
 */
function glyphsOf(widget: Widget): Glyph[] {
  const points = [...(widget.text ?? '')];
  const glyphs: Glyph[] = [];
  let color: string | undefined;
  for (let index = 0; index < points.length; index++) {
    const text = points[index] as string;
    if (text === '#' && widget.recolor) {
      const command = points.slice(index, index + 8).join('');
      if (color) {
        color = undefined;
        continue;
      }
      if (/^#[\da-f]{6} $/i.test(command)) {
        color = command.trim();
        index += 7;
        continue;
      }
      if (command.startsWith('##')) index++;
    }
    glyphs.push({ text, index, color });
  }
  return glyphs;
}

/** Wraps, crops or ellipsizes a line that is too long, according to the label's long mode. */
function fit(line: Glyph[], mode: number): Glyph[][] {
  if (mode === LongMode.Expand || line.length <= COLUMNS) return [line];
  const head = line.slice(0, COLUMNS);
  if (mode === LongMode.Crop) return [head];
  if (mode === LongMode.Dots) return [head.with(-1, { ...(head.at(-1) as Glyph), text: '…' })];
  const end = head.findLastIndex(({ text }) => text === ' ') + 1 || COLUMNS;
  return [line.slice(0, end), ...fit(line.slice(end), mode)];
}

function linesOf(widget: Widget): Glyph[][] {
  if (widget.text === undefined) return [];
  const lines: Glyph[][] = [[]];
  for (const glyph of glyphsOf(widget)) {
    if (glyph.text === '\n') lines.push([]);
    else lines.at(-1)?.push(glyph);
  }
  return lines.flatMap((line) => fit(line, get(widget, 'longMode')));
}

const columnsOf = (lines: Glyph[][]): number => Math.max(0, ...lines.map((line) => line.length));

export function textSize(widget: Widget): { width: number; height: number } {
  const lines = linesOf(widget);
  return { width: columnsOf(lines) * CELL.width, height: lines.length * CELL.height };
}

/** Returns each line of a widget's text as runs of equally styled characters. */
export function runsOf(widget: Widget): Run[][] {
  const [start, end] = [widget.selectionStart, widget.selectionEnd];
  const [from, to] =
    start === undefined || end === undefined ? [0, 0] : [Math.min(start, end), Math.max(start, end)];
  return linesOf(widget).map((line) => {
    const runs: Run[] = [];
    for (const { text, index, color } of line) {
      const selected = (index >= from && index < to) || undefined;
      const last = runs.at(-1);
      if (last && last.color === color && last.selected === selected) last.text += text;
      else runs.push({ text, ...(color && { color }), ...(selected && { selected }) });
    }
    return runs;
  });
}

/** Returns the top left corner of each character's cell, and of the cell after the last character. */
function positionsOf(widget: Widget): { index: number; x: number; y: number }[] {
  const lines = linesOf(widget);
  const columns = columnsOf(lines);
  const length = [...(widget.text ?? '')].length;
  return lines.flatMap((line, row) => {
    const indent = ((columns - line.length) * CELL.width * get(widget, 'textAlign')) / 2;
    const indices = [...line.map(({ index }) => index), ...(row === lines.length - 1 ? [length] : [])];
    return indices.map((index, column) => ({ index, x: indent + column * CELL.width, y: row * CELL.height }));
  });
}

export function letterPosition(widget: Widget, index: number): [x: number, y: number] {
  const positions = positionsOf(widget);
  const position = positions.find((each) => each.index >= index) ?? positions.at(-1);
  return [position?.x ?? 0, position?.y ?? 0];
}

/** Returns the index of the character under a point, or else of the last character before that point. */
export const letterAt = (widget: Widget, x: number, y: number): number =>
  positionsOf(widget).findLast(
    (position) => position.y <= y && (position.x <= x || position.y + CELL.height <= y),
  )?.index ?? 0;
