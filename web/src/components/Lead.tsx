import type { ComponentChildren } from "preact";
import { type Look, Tile } from "./Tile.tsx";

/** The heading of a page that is one card. */
export function Lead({ title, children, ...look }: Look & { title: string; children: ComponentChildren }) {
  return (
    <div class="lead">
      <Tile {...look} large />
      <h1>{title}</h1>
      <p>{children}</p>
    </div>
  );
}
