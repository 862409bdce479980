import { Icon, type IconName } from "./Icon.tsx";

export interface Look {
  icon: IconName;
  tone?: "accent" | "good" | "warn" | "bad" | "violet" | "pink";
}

const KINDS: [RegExp, Look][] = [
  [/\.(jpe?g|png|gif|webp|avif|heic|svg|tiff?|psd|dng|cr[23]|nef|arw)$/i, { icon: "image", tone: "good" }],
  [/\.(mp4|m4v|mov|mkv|webm|avi|mxf)$/i, { icon: "video", tone: "violet" }],
  [/\.(mp3|m4a|wav|flac|ogg|opus|aiff?)$/i, { icon: "audio", tone: "pink" }],
  [/\.(zip|tar|t?gz|xz|zst|bz2|7z|rar|iso|img|dmg)$/i, { icon: "archive", tone: "warn" }],
  [/\.(pdf|txt|md|rtf|docx?|xlsx?|pptx?|od[tsp]|csv|json|log)$/i, { icon: "text", tone: "accent" }],
];

export const lookOf = (name: string): Look => KINDS.find(([pattern]) => pattern.test(name))?.[1] ?? { icon: "file" };

export function Tile({ icon, tone, large }: Look & { large?: boolean }) {
  return (
    <span class={`tile ${tone ?? ""} ${large ? "large" : ""}`}>
      <Icon name={icon} />
    </span>
  );
}
