import type { Range } from "../camp/types.ts";

/** Returns the bytes in any of the ranges, as ascending ranges that do not touch. */
export function merge(ranges: Range[]): Range[] {
  const merged: Range[] = [];
  for (const [start, end] of [...ranges].sort((a, b) => a[0] - b[0])) {
    const last = merged.at(-1);
    if (last && start <= last[1]) last[1] = Math.max(last[1], end);
    else if (start < end) merged.push([start, end]);
  }
  return merged;
}

/** Returns the bytes of a file that are in none of the ranges. */
export function gaps(ranges: Range[], size: number): Range[] {
  const found: Range[] = [];
  let at = 0;
  for (const [start, end] of [...merge(ranges), [size, size] as Range]) {
    if (Math.min(start, size) > at) found.push([at, Math.min(start, size)]);
    at = Math.max(at, end);
  }
  return found;
}
