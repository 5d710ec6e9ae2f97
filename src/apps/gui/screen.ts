import { ActorError } from '../../protocol/errors.js';

export const MAX_WIDGETS = 256;
export const MAX_DEPTH = 8;
export const MAX_TEXT_BYTES = 1024;
/** The largest widget id. Ids must stay positive when the guest reads them as an i32. */
export const MAX_ID = 2 ** 31 - 1;

export const ButtonState = {
  Released: 0,
  Pressed: 1,
  ToggledReleased: 2,
  ToggledPressed: 3,
  Inactive: 4,
} as const;

const NO_SELECTION = 0xffff;

/** The numeric settings of a widget, each as its default value and its maximum. */
export const SETTINGS = {
  events: [0, 1],
  state: [ButtonState.Released, ButtonState.Inactive],
  toggle: [0, 1],
  inkIn: [0, 0xffff],
  inkWait: [0, 0xffff],
  inkOut: [0, 0xffff],
  longMode: [0, 5],
  textAlign: [0, 2],
  recolor: [0, 1],
  body: [0, 1],
  speed: [25, 0xffff],
  selectionStart: [NO_SELECTION, 0xffff],
  selectionEnd: [NO_SELECTION, 0xffff],
} as const;

export type Setting = keyof typeof SETTINGS;
export type WidgetKind = 'btn' | 'label' | 'cb' | 'list';

/**
 * A widget's position: a point in the parent, and the point of the widget that lies there, in halves of the
 * widget's width and height.
 */
export type Anchor = [x: number, y: number, across: number, down: number];

/**
 * A widget as it is stored in the app's state. Settings at their default are omitted to keep the state small.
 */
export interface Widget extends Partial<Record<Setting, number>> {
  id: number;
  kind: WidgetKind;
  /** The id of the parent widget, or 0 for the screen itself. */
  parent: number;
  text?: string;
  at?: Anchor;
  /**
   * Marks a widget for deletion, by "delete later". The widget is no longer shown, but the app may still use
   * its id. The name is a stored key.
   */
  doomed?: 1;
}

/** One app's widgets. They are kept in order of id, so a parent always comes before its children. */
export interface Screen {
  lastId: number;
  /** The widget that was clicked last, or 0. */
  focus: number;
  widgets: Widget[];
}

export const emptyScreen = (): Screen => ({ lastId: 0, focus: 0, widgets: [] });

export const get = (widget: Widget, setting: Setting): number => widget[setting] ?? SETTINGS[setting][0];

export function set(widget: Widget, setting: Setting, value: number): void {
  const [usual, most] = SETTINGS[setting];
  const kept = most === 1 ? Math.min(value, 1) : value;
  if (kept > most) throw new Error(`${setting} must be from 0 to ${most}, but is ${value}`);
  if (kept === usual) delete widget[setting];
  else widget[setting] = kept;
}

export function setText(widget: Widget, text: string): void {
  checkTextLength(Buffer.byteLength(text));
  widget.text = text;
}

export function checkTextLength(bytes: number): void {
  if (bytes > MAX_TEXT_BYTES)
    throw new Error(`a text may have ${MAX_TEXT_BYTES} bytes, but this one has ${bytes}`);
}

/** Switches a button between toggled and not toggled, whether or not it is pressed. */
export function flip(widget: Widget): void {
  const state = get(widget, 'state');
  if (state !== ButtonState.Inactive) set(widget, 'state', state ^ ButtonState.ToggledReleased);
}

export const toggles = (widget: Widget): boolean => get(widget, 'toggle') === 1;

export const lookUp = (screen: Screen, id: number): Widget | undefined =>
  screen.widgets.find((widget) => widget.id === id);

export function find(screen: Screen, id: number, kinds?: readonly WidgetKind[]): Widget {
  const widget = lookUp(screen, id);
  if (!widget) throw new Error(`this app has no widget ${id}`);
  if (kinds && !kinds.includes(widget.kind))
    throw new Error(`widget ${id} is a ${widget.kind}, not a ${kinds.join(' or ')}`);
  return widget;
}

export const childrenOf = (screen: Screen, id: number): Widget[] =>
  screen.widgets.filter((widget) => widget.parent === id && !widget.doomed);

/** Returns the widget and its ancestors, innermost first. */
export function ancestryOf(screen: Screen, id: number): Widget[] {
  const widget = lookUp(screen, id);
  return widget ? [widget, ...ancestryOf(screen, widget.parent)] : [];
}

/** Deletes the chosen widgets and all their descendants. */
export function remove(screen: Screen, chosen: (widget: Widget) => boolean): void {
  const gone = new Set<number>();
  for (const widget of screen.widgets) if (chosen(widget) || gone.has(widget.parent)) gone.add(widget.id);
  screen.widgets = screen.widgets.filter(({ id }) => !gone.has(id));
  if (gone.has(screen.focus)) screen.focus = 0;
}

const purgeDeleted = (screen: Screen): void => remove(screen, ({ doomed }) => doomed === 1);

export function add(screen: Screen, parent: number, fields: Omit<Widget, 'id' | 'parent'>): number {
  if (screen.widgets.length >= MAX_WIDGETS) purgeDeleted(screen);
  if (screen.widgets.length >= MAX_WIDGETS) throw new Error(`an app may have ${MAX_WIDGETS} widgets`);
  if (screen.lastId >= MAX_ID) throw new Error(`this app has used all ${MAX_ID} widget ids`);
  if (parent !== 0) find(screen, parent);
  if (ancestryOf(screen, parent).length >= MAX_DEPTH) throw new Error(`widgets may nest ${MAX_DEPTH} deep`);
  screen.widgets.push({ ...fields, id: ++screen.lastId, parent });
  return screen.lastId;
}

const Event = {
  Pressed: 0,
  Pressing: 1,
  Short: 3,
  Clicked: 6,
  Released: 7,
  Focused: 12,
  Changed: 14,
} as const;

/**
 * True if the widget is shown and has asked for events. Check before each event of a click, because the app
 * may delete the widget while it handles an earlier one.
 */
export const listens = (screen: Screen, id: number): boolean =>
  isShown(screen, id) && get(find(screen, id), 'events') === 1;

function isShown(screen: Screen, id: number): boolean {
  const line = ancestryOf(screen, id);
  return line.length > 0 && !line.some(({ doomed }) => doomed);
}

/** Applies a click to a widget, and returns the events to pass to `on_widget_event`, in order. */
export function click(screen: Screen, id: number): number[] {
  if (!isShown(screen, id)) throw new ActorError('not_found', `The app's screen has no widget ${id}`);
  purgeDeleted(screen);
  const widget = find(screen, id);
  if (widget.state === ButtonState.Inactive) return [];
  const events: number[] = [Event.Pressed, Event.Pressing];
  if (toggles(widget)) {
    flip(widget);
    events.push(Event.Changed);
  }
  // The click ends with a release, also of a button that the app had set to pressed.
  set(widget, 'state', get(widget, 'state') & ~ButtonState.Pressed);
  events.push(Event.Short, Event.Clicked, Event.Released);
  if (screen.focus !== id) events.push(Event.Focused);
  screen.focus = id;
  return widget.events ? events : [];
}
