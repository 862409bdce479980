import type { ComponentChildren } from "preact";
import { useState } from "preact/hooks";
import { Button } from "./Button.tsx";

export const FIRST_ROWS = 6;
const MORE_ROWS = 100;

/** A list that may be long, of which only the start is drawn until more is asked for. */
export function Rows<T>({ items, children }: { items: readonly T[]; children: (item: T) => ComponentChildren }) {
  const [shown, setShown] = useState(FIRST_ROWS);
  const rest = items.length - shown;
  return (
    <>
      <ul>{items.slice(0, shown).map(children)}</ul>
      {items.length > FIRST_ROWS && (
        <div class="foot">
          <Button kind="quiet" onClick={() => setShown(rest > 0 ? shown + MORE_ROWS : FIRST_ROWS)}>
            {rest > 0 ? `Show ${Math.min(rest, MORE_ROWS)} more` : "Show fewer"}
          </Button>
        </div>
      )}
    </>
  );
}
