import { base } from "./api.ts";

// Where a browser forbids storage, or it is full, values last as long as the page.
const unsaved = new Map<string, unknown>();

// Servers under different paths of one origin share its storage.
const keyOf = (name: string) => `haul:${new URL(base).pathname}:${name}`;

export function recall<T>(name: string): T | undefined {
  if (unsaved.has(name)) return unsaved.get(name) as T;
  try {
    return JSON.parse(localStorage.getItem(keyOf(name)) ?? "null") ?? undefined;
  } catch {
    return undefined;
  }
}

/** Keeps a value across reloads, or forgets it if it is undefined. */
export function remember(name: string, value: unknown): void {
  try {
    if (value === undefined) localStorage.removeItem(keyOf(name));
    else localStorage.setItem(keyOf(name), JSON.stringify(value));
    unsaved.delete(name);
  } catch {
    unsaved.set(name, value);
  }
}
