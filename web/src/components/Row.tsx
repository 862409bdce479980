import type { ComponentChildren } from "preact";
import { useLayoutEffect, useRef } from "preact/hooks";
import { baseName } from "../page/format.ts";
import { type Look, Tile } from "./Tile.tsx";

interface Props {
  look: Look;
  name: string;
  facts: string;
  below?: ComponentChildren;
  /** The row's buttons. */
  children?: ComponentChildren;
}

export function Row({ look, name, facts, below, children }: Props) {
  const row = useRef<HTMLLIElement>(null);
  useLayoutEffect(() => {
    const element = row.current;
    // A keyboard keeps its place when the row under it goes.
    return () => {
      if (!element?.contains(document.activeElement)) return;
      const neighbour = element.nextElementSibling ?? element.previousElementSibling;
      (neighbour?.querySelector("button") ?? element.closest("section"))?.focus();
    };
  }, []);
  const last = baseName(name) || name;
  return (
    <li class="row" ref={row}>
      <Tile {...look} />
      <div>
        <p class="name">
          <span class="muted">{name.slice(0, -last.length)}</span>
          {last}
        </p>
        <p class="facts">{facts}</p>
      </div>
      <div class="actions">{children}</div>
      {below && <div class="below">{below}</div>}
    </li>
  );
}
