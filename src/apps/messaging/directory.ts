import { lazy, zod } from '../../io/libraries.js';
import { RecordFormat } from '../../system/journal/records.js';
import type { AppState } from '../state.js';

/** What others must know of an app to reach it. */
export type AppNote = Pick<AppState, 'id' | 'resources' | 'topics'>;

const notes = lazy(() => {
  const z = zod();
  const resources = z.array(z.strictObject({ url: z.string(), since: z.number() }));
  return new RecordFormat<AppNote>("an app's note", () =>
    z.strictObject({ id: z.int(), resources, topics: z.array(z.string()) }),
  );
});

export const sealNote = ({ id, resources, topics }: AppNote): Uint8Array =>
  notes().encode({ id, resources, topics });

/** The app's state has the truth, and writes a damaged note anew when it wakes. */
function openNote(bytes: Uint8Array): AppNote {
  try {
    return notes().decode(bytes);
  } catch {
    return { id: 0, resources: [], topics: [] };
  }
}

const withoutLeadingSlash = (url: string): string => url.replace(/^\//, '');
const patternOf = (resource: string): string => withoutLeadingSlash(resource).replace(/\/$/, '');

/** The patterns that would take `url`. */
function patternsFor(url: string): string[] {
  const path = withoutLeadingSlash(url);
  return [...[...path.slice(0, 300).matchAll(/[/?]/g)].map(({ index }) => path.slice(0, index)), path].filter(
    Boolean,
  );
}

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

/** Every app of the system, by its name, its resources and its topics. */
export class Directory {
  readonly entries = new Map<string, { bytes: Uint8Array; note: AppNote }>();
  readonly #byPattern = new Map<string, Set<string>>();
  readonly #byTopic = new Map<string, Set<string>>();
  #lastId = 0;
  /** An app has come or gone, on any node. */
  onAppsChanged: (() => void) | undefined;

  nextId(): number {
    return ++this.#lastId;
  }

  /** No new app gets this id. */
  reserve(id: number): void {
    this.#lastId = Math.max(this.#lastId, id);
  }

  /** Says whether that was news. No bytes remove the app. */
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

  /** Whether an app other than `name` has registered just this string. */
  isTaken(url: string, name: string): boolean {
    return this.#registrations(patternOf(url)).some((other) => other.name !== name && other.url === url);
  }

  /** The app that a request goes to, and the URL that it sees. No registration can take a request to a named app. */
  route(url: string): { name: string; url: string } | undefined {
    const named = /^\/?app\/([^/?]*)\/?(.*)$/s.exec(url);
    if (named) return { name: decodeName(named[1] as string, this.entries), url: named[2] ?? '' };
    const [newest] = patternsFor(url)
      .flatMap((pattern) => this.#registrations(pattern))
      // A copy of an app has the same times, and the original stays ahead of it.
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

/** WAMR decodes nothing, but a name with a slash in it can be given in no other way. */
function decodeName(name: string, known: ReadonlyMap<string, unknown>): string {
  try {
    return known.has(name) ? name : decodeURIComponent(name);
  } catch {
    return name;
  }
}
