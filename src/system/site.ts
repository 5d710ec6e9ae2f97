import type { Blueprints } from './blueprints.js';
import type { Method } from './methods.js';
import type { Settings } from './options.js';
import type { Slots } from './slots.js';
import type { Store } from './store/store.js';

/** What all the actors of one open system share. */
export interface Site {
  readonly settings: Settings;
  readonly store: Store;
  readonly blueprints: Blueprints;
  readonly slots: Slots;
  /** The operations that run in a turn. */
  readonly methods: Map<string, Method>;
}
