import type { Run } from './picture.js';
import { get, type Widget } from './screen.js';

/** Every letter has the same cell, so that the layout is the same on every node and in every browser. */
export const CELL = { width: 8, height: 16 } as const;
/** As wide as the screen: the interface has no way to give a label a width. */
const COLUMNS = 40;
const LongMode = { Expand: 0, Dots: 2, Crop: 5 } as const;

interface Letter {
  readonly text: string;
  /** Its place in the widget's text, in code points. */
  readonly index: number;
  readonly color?: string | undefined;
}

/** With recolor, `#ff0000 red#` is red and `##` is one `#`. */
function lettersOf(widget: Widget): Letter[] {
  const points = [...(widget.text ?? '')];
  const letters: Letter[] = [];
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
    letters.push({ text, index, color });
  }
  return letters;
}

function fit(line: Letter[], mode: number): Letter[][] {
  if (mode === LongMode.Expand || line.length <= COLUMNS) return [line];
  const head = line.slice(0, COLUMNS);
  if (mode === LongMode.Crop) return [head];
  if (mode === LongMode.Dots) return [head.with(-1, { ...(head.at(-1) as Letter), text: '…' })];
  const end = head.findLastIndex(({ text }) => text === ' ') + 1 || COLUMNS;
  return [line.slice(0, end), ...fit(line.slice(end), mode)];
}

function linesOf(widget: Widget): Letter[][] {
  if (widget.text === undefined) return [];
  const lines: Letter[][] = [[]];
  for (const letter of lettersOf(widget)) {
    if (letter.text === '\n') lines.push([]);
    else lines.at(-1)?.push(letter);
  }
  return lines.flatMap((line) => fit(line, get(widget, 'longMode')));
}

const columnsOf = (lines: Letter[][]): number => Math.max(0, ...lines.map((line) => line.length));

export function textSize(widget: Widget): { width: number; height: number } {
  const lines = linesOf(widget);
  return { width: columnsOf(lines) * CELL.width, height: lines.length * CELL.height };
}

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

/** The top left of each letter's cell, and of the cell after the last. */
function placesOf(widget: Widget): { index: number; x: number; y: number }[] {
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
  const places = placesOf(widget);
  const place = places.find((each) => each.index >= index) ?? places.at(-1);
  return [place?.x ?? 0, place?.y ?? 0];
}

/** The letter under a point, or else the last one before it. */
export const letterAt = (widget: Widget, x: number, y: number): number =>
  placesOf(widget).findLast((place) => place.y <= y && (place.x <= x || place.y + CELL.height <= y))?.index ??
  0;
