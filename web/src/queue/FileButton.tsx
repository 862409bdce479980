import type { ComponentProps } from "preact";
import { useRef } from "preact/hooks";
import { Button } from "../components/Button.tsx";
import { type Pick, picksOf } from "./picks.ts";

interface Props extends Omit<ComponentProps<typeof Button>, "onClick"> {
  takes: "file" | "files" | "folder";
  onFiles: (picks: Pick[]) => void;
}

/** A button that opens the system's file picker. */
export function FileButton({ takes, onFiles, ...button }: Props) {
  const input = useRef<HTMLInputElement>(null);
  function open() {
    if (!input.current) return;
    input.current.webkitdirectory = takes === "folder";
    input.current.click();
  }
  return (
    <>
      <Button {...button} onClick={open} />
      <input
        ref={input}
        type="file"
        hidden
        multiple={takes !== "file"}
        onChange={({ currentTarget }) => {
          const picks = picksOf(currentTarget.files);
          currentTarget.value = ""; // so that the same file can be picked again
          onFiles(picks);
        }}
      />
    </>
  );
}
