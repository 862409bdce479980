import { execFileSync } from "node:child_process";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";

/** Builds the server that the tests run, unless HAUL_TEST_BINARY names one. */
export default function setup() {
  if (process.env.HAUL_TEST_BINARY) return;
  const folder = mkdtempSync(join(tmpdir(), "haul-web-"));
  process.env.HAUL_TEST_BINARY = join(folder, process.platform === "win32" ? "haul.exe" : "haul");
  execFileSync("go", ["build", "-o", process.env.HAUL_TEST_BINARY, "./cmd/haul"], {
    cwd: new URL("../..", import.meta.url),
    stdio: "inherit",
  });
  return () => rmSync(folder, { recursive: true });
}
