// A laid-out screen, as it is sent to the browser. This file imports nothing, so that the console's page can
// share it.

export interface Box {
  readonly x: number;
  readonly y: number;
  readonly width: number;
  readonly height: number;
}

/** A run of consecutive characters with the same style. */
export interface Run {
  text: string;
  /** The text colour, as `#rrggbb`. */
  readonly color?: string | undefined;
  readonly selected?: true | undefined;
}

/** A laid-out widget. Its box is in pixels, from the top left of its parent. */
export interface WidgetView extends Box {
  readonly id: number;
  readonly kind: 'btn' | 'label' | 'cb' | 'list';
  readonly lines: readonly (readonly Run[])[];
  readonly textAlign: 'left' | 'center' | 'right';
  /** Whether a label has a background. */
  readonly body: boolean;
  /** True if a click can change the widget or send the app an event. */
  readonly clickable: boolean;
  readonly inactive: boolean;
  readonly pressed: boolean;
  readonly toggles: boolean;
  readonly checked: boolean;
  readonly children: readonly WidgetView[];
}

export interface ScreenView {
  readonly width: number;
  readonly height: number;
  readonly widgets: readonly WidgetView[];
}
