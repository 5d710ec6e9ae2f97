import {
  ancestryOf,
  ButtonState,
  childrenOf,
  find,
  get,
  type Screen,
  toggles,
  type Widget,
} from './screen.js';
import { runsOf, textSize } from './text.js';
import type { Box, ScreenView, WidgetView } from './view.js';

type Size = Pick<Box, 'width' | 'height'>;

const SCREEN: Box = { x: 0, y: 0, width: 320, height: 240 };
const LIST: Size = { width: 160, height: 128 };
const BUTTON: Size = { width: 100, height: 40 };
const ROW_HEIGHT = 32;
const PADDING = 8;
/** The width of a checkbox's square, including the gap after it. */
const TICK_WIDTH = 24;

/**
 * For each alignment mode, the point on the base widget and then the point on the aligned widget that must
 * coincide. Each point is an x and a y, in halves of the width and height.
 */
const MODES = [
  ...['1111', '0000', '1010', '2020', '0202', '1212', '2222', '0101', '2121'],
  ...['0002', '1012', '2022', '0200', '1210', '2220', '0020', '0121', '0222', '2000', '2101', '2202'],
].map((digits) => [...digits].map(Number) as [number, number, number, number]);

const stack = (sizes: Size[]): Size => ({
  width: Math.max(0, ...sizes.map(({ width }) => width)),
  height: sizes.reduce((sum, { height }) => sum + height, 0),
});

function sizeOf(screen: Screen, widget: Widget): Size {
  if (widget.kind === 'list') return LIST;
  const text = textSize(widget);
  if (widget.kind === 'label') return text;
  if (widget.kind === 'cb') return { width: TICK_WIDTH + text.width, height: text.height };
  const content = stack([text, ...childrenOf(screen, widget.id).map((child) => sizeOf(screen, child))]);
  const height = content.height + 2 * PADDING;
  if (widget.parent !== 0 && find(screen, widget.parent).kind === 'list')
    return { width: LIST.width, height: Math.max(ROW_HEIGHT, height) };
  return {
    width: Math.max(BUTTON.width, content.width + 2 * PADDING),
    height: Math.max(BUTTON.height, height),
  };
}

/**
 * Computes the boxes of `children` within their parent. Lists and buttons stack their children, as in LVGL.
 * Other children stay where they were aligned.
 */
function arrange(screen: Screen, parent: Widget | undefined, outer: Size, children: Widget[]): Box[] {
  const sizes = children.map((child) => sizeOf(screen, child));
  let bottom = 0;
  if (parent?.kind === 'btn') bottom = (outer.height + textSize(parent).height - stack(sizes).height) >> 1;
  return sizes.map(({ width, height }, i) => {
    if (parent?.kind === 'btn' || parent?.kind === 'list') {
      bottom += height;
      return { x: parent.kind === 'btn' ? (outer.width - width) >> 1 : 0, y: bottom - height, width, height };
    }
    const [x, y, across, down] = children[i]?.at ?? [0, 0, 0, 0];
    return { x: x - ((width * across) >> 1), y: y - ((height * down) >> 1), width, height };
  });
}

/** Computes a widget's box, measured from the top left of the screen. */
function boxOf(screen: Screen, id: number): Box {
  let [parent, outer]: [Widget | undefined, Box] = [undefined, SCREEN];
  for (const widget of ancestryOf(screen, id).reverse()) {
    const siblings = widget.doomed ? [widget] : childrenOf(screen, widget.parent);
    const box = arrange(screen, parent, outer, siblings)[siblings.indexOf(widget)] as Box;
    [parent, outer] = [widget, { ...box, x: outer.x + box.x, y: outer.y + box.y }];
  }
  return outer;
}

const toCoordinate = (value: number): number => Math.min(Math.max(value, -0x8000), 0x7fff);

/**
 * Aligns a widget to `base`. The result is stored as an anchor point rather than a corner, so that a centred
 * label stays centred when its text changes.
 */
export function align(
  screen: Screen,
  widget: Widget,
  base: number,
  mode: number,
  dx: number,
  dy: number,
): void {
  const points = MODES[mode];
  if (!points) throw new Error(`the alignment must be from 0 to ${MODES.length - 1}, but is ${mode}`);
  const parent = boxOf(screen, widget.parent);
  const { x, y, width, height } = base === 0 ? parent : boxOf(screen, find(screen, base).id);
  widget.at = [
    toCoordinate(x - parent.x + ((width * points[0]) >> 1) + dx),
    toCoordinate(y - parent.y + ((height * points[1]) >> 1) + dy),
    points[2],
    points[3],
  ];
}

function viewsIn(screen: Screen, parent: Widget | undefined, outer: Size): WidgetView[] {
  const children = childrenOf(screen, parent?.id ?? 0);
  return arrange(screen, parent, outer, children).map((box, i) => {
    const widget = children[i] as Widget;
    const state = get(widget, 'state');
    return {
      id: widget.id,
      kind: widget.kind,
      ...box,
      lines: runsOf(widget),
      textAlign: (['left', 'center', 'right'] as const)[get(widget, 'textAlign')] ?? 'left',
      body: widget.body === 1,
      clickable: widget.events === 1 || widget.kind === 'btn' || widget.kind === 'cb',
      inactive: state === ButtonState.Inactive,
      pressed: state === ButtonState.Pressed || state === ButtonState.ToggledPressed,
      toggles: toggles(widget),
      checked: state === ButtonState.ToggledReleased || state === ButtonState.ToggledPressed,
      children: viewsIn(screen, widget, box),
    };
  });
}

/** Lays out the screen, and returns it in the form that is sent to the browser. */
export const viewOf = (screen: Screen): ScreenView => ({
  width: SCREEN.width,
  height: SCREEN.height,
  widgets: viewsIn(screen, undefined, SCREEN),
});
