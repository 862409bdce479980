/** The symbols of icons.svg. */
export type IconName =
  | "alert"
  | "archive"
  | "audio"
  | "check"
  | "clock"
  | "close"
  | "copy"
  | "download"
  | "file"
  | "folder"
  | "image"
  | "inbox"
  | "key"
  | "left"
  | "link"
  | "lock"
  | "out"
  | "pause"
  | "play"
  | "plus"
  | "retry"
  | "right"
  | "search"
  | "text"
  | "transfer"
  | "trash"
  | "upload"
  | "video";

export function Icon({ name }: { name: IconName }) {
  return (
    <svg class="icon" aria-hidden="true">
      <use href={`#i-${name}`} />
    </svg>
  );
}
