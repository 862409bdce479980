// Finds Chromium. Run by itself, it fails if there is none.
import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";

/** A name for this machine that a browser does not trust as it does localhost. */
export const lanName = "haul.test";

/** With these, the browser can reach nothing but this machine. */
export const chromiumFlags = [
  `--host-resolver-rules=MAP ${lanName} 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1`,
  "--no-proxy-server",
  "--no-first-run",
  "--disable-gpu",
  "--disable-quic",
  "--disable-background-networking",
  "--disable-component-update",
  "--disable-sync",
];

export function findChromium() {
  const folders = (process.env.PATH ?? "").split(delimiter);
  const onPath = ["chromium", "chromium-browser", "google-chrome"].flatMap((name) => folders.map((folder) => join(folder, name)));
  return process.env.HAUL_CHROMIUM || onPath.find((path) => existsSync(path));
}

if (process.argv[1]?.endsWith("chromium.mjs") && !findChromium()) process.exitCode = 1;
