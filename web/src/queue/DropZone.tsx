import { Tile } from "../components/Tile.tsx";
import { complain } from "../components/Toasts.tsx";
import { count } from "../page/format.ts";
import { FileButton } from "./FileButton.tsx";
import type { Found, Pick } from "./picks.ts";
import { useIncoming } from "./useIncoming.ts";

export function DropZone({ onFiles }: { onFiles: (picks: Pick[]) => void }) {
  function take({ picks, unreadable }: Found) {
    const [first, ...others] = unreadable;
    const rest = others.length > 0 ? ` and ${count(others.length, "other")}` : "";
    if (first) complain(`The browser could not read “${first}”${rest}. Check the permissions, and add what is missing again.`);
    else if (picks.length === 0) complain("There are no files in that. An empty folder cannot be stored.");
    onFiles(picks);
  }
  const dragging = useIncoming(take);
  const pick = (picks: Pick[]) => take({ picks, unreadable: [] });
  return (
    <section class="zone" aria-label="Add files">
      <Tile icon="upload" large />
      <h2>
        <span class="mouse">Drop files or folders here</span>
        <span class="touch">Add your files</span>
      </h2>
      <p>
        <span class="mouse">Or paste them. </span>An interrupted upload carries on where it stopped.
      </p>
      <div class="buttons">
        <FileButton takes="files" kind="primary" icon="plus" onFiles={pick}>
          Choose files
        </FileButton>
        <FileButton takes="folder" icon="folder" onFiles={pick}>
          Choose a folder
        </FileButton>
      </div>
      {dragging && (
        <div class="veil">
          <Tile icon="upload" large />
          Drop to upload
        </div>
      )}
    </section>
  );
}
