import { lazy, zod } from '../../io/libraries.js';
import { RecordFormat } from '../../system/journal/records.js';
import type { AppState } from '../state.js';

/** The part of an app's state that is needed to route messages to it. It is stored apart from the state. */
export type AppNote = Pick<AppState, 'id' | 'resources' | 'topics'>;

const notes = lazy(() => {
  const z = zod();
  const resources = z.array(z.strictObject({ url: z.string(), since: z.number() }));
  return new RecordFormat<AppNote>("an app's note", () =>
    z.strictObject({ id: z.int(), resources, topics: z.array(z.string()) }),
  );
});

/** Encodes an app's note for storing or broadcasting. */
export const sealNote = ({ id, resources, topics }: AppNote): Uint8Array =>
  notes().encode({ id, resources, topics });

/**
 * Decodes a note. A damaged note reads as empty: the app's state is authoritative, and the note is rewritten
 * from it when the app wakes.
 */
function openNote(bytes: Uint8Array): AppNote {
  try {
    return notes().decode(bytes);
  } catch {
    return { id: 0, resources: [], topics: [] };
  }
}

const withoutLeadingSlash = (url: string): string => url.replace(/^\//, '');
const patternOf = (resource: string): string => withoutLeadingSlash(resource).replace(/\/$/, '');

/**
 * Returns the resource patterns that match `url`: its path, and each prefix that ends before a `/` or `?`.
 */
function patternsFor(url: string): string[] {
  const path = withoutLeadingSlash(url);
  return [...[...path.slice(0, 300).matchAll(/[/?]/g)].map(({ index }) => path.slice(0, index)), path].filter(
    Boolean,
  );
}

/** True if the app has registered a resource that matches `url`. */
export function serves({ resources }: AppNote, url: string): boolean {
  const patterns = patternsFor(url);
  return resources.some((resource) => patterns.includes(patternOf(resource.url)));
}

function index(map: Map<string, Set<string>>, keys: string[], name: string, present: boolean): void {
  for (const key of keys) {
    const names = map.get(key) ?? new Set();
    if (present) names.add(name);
    else names.delete(name);
    if (names.size > 0) map.set(key, names);
    else map.delete(key);
  }
}

/** An in-memory index of every app in the system, by name, by resource and by topic. */
export class Directory {
  readonly entries = new Map<string, { bytes: Uint8Array; note: AppNote }>();
  readonly #byPattern = new Map<string, Set<string>>();
  readonly #byTopic = new Map<string, Set<string>>();
  #lastId = 0;
  /** Called when an app is installed or removed on any node. */
  onAppsChanged: (() => void) | undefined;

  nextId(): number {
    return ++this.#lastId;
  }

  /** Ensures that `nextId` never returns this id. */
  reserve(id: number): void {
    this.#lastId = Math.max(this.#lastId, id);
  }

  /** Sets an app's note, or removes the app if `bytes` is undefined. Returns true if anything changed. */
  set(name: string, bytes: Uint8Array | undefined): boolean {
    const old = this.entries.get(name);
    if (old && bytes ? Buffer.compare(old.bytes, bytes) === 0 : !old && !bytes) return false;
    if (!old || !bytes) this.onAppsChanged?.();
    if (old) this.#index(name, old.note, false);
    this.entries.delete(name);
    if (!bytes) return true;
    const note = openNote(bytes);
    this.entries.set(name, { bytes: new Uint8Array(bytes), note });
    this.#index(name, note, true);
    this.reserve(note.id);
    return true;
  }

  subscribers(topic: string): string[] {
    return [...(this.#byTopic.get(topic) ?? [])];
  }

  /** True if an app other than `name` has registered exactly this URL. */
  isTaken(url: string, name: string): boolean {
    return this.#registrations(patternOf(url)).some((other) => other.name !== name && other.url === url);
  }

  /**
   * Finds the app that handles a request, and the URL that the app sees. `/app/NAME/…` always goes to the
   * named app, whatever is registered. Otherwise the newest matching registration wins.
   */
  route(url: string): { name: string; url: string } | undefined {
    const named = /^\/?app\/([^/?]*)\/?(.*)$/s.exec(url);
    if (named) return { name: decodeName(named[1] as string, this.entries), url: named[2] ?? '' };
    const [newest] = patternsFor(url)
      .flatMap((pattern) => this.#registrations(pattern))
      // A copy of an app has the same registration times. The lower id keeps the original ahead of it.
      .sort((a, b) => b.since - a.since || a.id - b.id);
    return newest && { name: newest.name, url };
  }

  #registrations(pattern: string): { name: string; id: number; url: string; since: number }[] {
    return [...(this.#byPattern.get(pattern) ?? [])].flatMap((name) => {
      const { id = 0, resources = [] } = this.entries.get(name)?.note ?? {};
      return resources.filter(({ url }) => patternOf(url) === pattern).map((each) => ({ name, id, ...each }));
    });
  }

  #index(name: string, { resources, topics }: AppNote, present: boolean): void {
    index(
      this.#byPattern,
      resources.map(({ url }) => patternOf(url)),
      name,
      present,
    );
    index(this.#byTopic, topics, name, present);
  }
}

/**
 * Percent-decodes an app name from a URL, unless an app has that exact name. WAMR decodes nothing, but a name
 * that contains a slash cannot be written in any other way.
 */
function decodeName(name: string, known: ReadonlyMap<string, unknown>): string {
  try {
    return known.has(name) ? name : decodeURIComponent(name);
  } catch {
    return name;
  }
}
