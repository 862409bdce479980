import type { IconName } from "./Icon.tsx";
import { Tile } from "./Tile.tsx";

export function Empty({ icon, title, children }: { icon: IconName; title: string; children: string }) {
  return (
    <div class="empty">
      <Tile icon={icon} large />
      <h2>{title}</h2>
      <p>{children}</p>
    </div>
  );
}
