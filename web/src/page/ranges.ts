import type { Range } from "../camp/index.ts";

/** Counts the bytes in ranges that do not overlap. */
export const covered = (ranges: readonly Range[]) => ranges.reduce((sum, [start, end]) => sum + end - start, 0);
