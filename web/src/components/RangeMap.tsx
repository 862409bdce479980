import type { Range } from "../camp/index.ts";
import { covered } from "../page/ranges.ts";

interface Props {
  name: string;
  size: number;
  durable: readonly Range[];
  /** It includes durable. */
  sent?: readonly Range[];
  idle?: boolean;
}

/** Draws a file from left to right: dark where the server has it safe, light where it is on its way. */
export function RangeMap({ name, size, durable, sent = durable, idle }: Props) {
  const at = (offset: number) => ((1000 * offset) / (size || 1)).toFixed(1);
  const outline = (ranges: readonly Range[]) => ranges.map(([start, end]) => `M${at(start)} 0H${at(end)}V1H${at(start)}z`).join("");
  const percent = Math.floor((100 * covered(sent)) / (size || 1));
  return (
    <div role="progressbar" aria-label={name} aria-valuenow={percent}>
      <svg class={idle ? "map idle" : "map"} viewBox="0 0 1000 1" preserveAspectRatio="none" aria-hidden="true">
        <path class="sent" d={outline(sent)} />
        <path class="durable" d={outline(durable)} />
      </svg>
    </div>
  );
}
