// The selected actor is in the address, so that links, reloading and the back button work.

export const linkTo = (name: string): string => `#${new URLSearchParams({ actor: name })}`;

export const selected = (): string | undefined =>
  new URLSearchParams(location.hash.slice(1)).get('actor') || undefined;

export function select(name: string | undefined): void {
  location.hash = name === undefined ? '' : linkTo(name);
}
