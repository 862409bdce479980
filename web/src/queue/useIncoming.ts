import { useLayoutEffect, useRef, useState } from "preact/hooks";
import { type Found, findFiles, namePasted } from "./picks.ts";

/** Takes the files that are dropped or pasted anywhere on the page, and says whether some are being dragged over it. */
export function useIncoming(onFound: (found: Found) => void): boolean {
  const [dragging, setDragging] = useState(false);
  const latest = useRef(onFound);
  latest.current = onFound;
  useLayoutEffect(() => {
    const removed = new AbortController();
    const options = { signal: removed.signal };
    let depth = 0; // enter and leave fire for every element crossed
    function onDrag(type: "dragenter" | "dragover" | "dragleave" | "drop", step: (data: DataTransfer) => number) {
      addEventListener(
        type,
        (event) => {
          if (!event.dataTransfer?.types.includes("Files")) return;
          event.preventDefault();
          depth = Math.max(0, step(event.dataTransfer));
          setDragging(depth > 0);
        },
        options,
      );
    }
    onDrag("dragenter", () => depth + 1);
    onDrag("dragover", () => depth);
    onDrag("dragleave", () => depth - 1);
    onDrag("drop", (data) => {
      findFiles(data).then(latest.current);
      return 0;
    });
    async function paste(event: ClipboardEvent) {
      if (!event.clipboardData?.files.length || document.querySelector("dialog[open]")) return;
      event.preventDefault();
      const { picks, unreadable } = await findFiles(event.clipboardData);
      latest.current({ picks: picks.map(namePasted), unreadable });
    }
    addEventListener("paste", paste, options);
    return () => removed.abort();
  }, []);
  return dragging;
}
