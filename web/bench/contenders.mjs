import { spawn } from "node:child_process";
import { once } from "node:events";
import { readFile, stat } from "node:fs/promises";
import { basename, join } from "node:path";
import { createInterface } from "node:readline";
import { environment, Server } from "../test/server.mjs";

/**
 * A server that is running, and a tab that is ready to upload to it.
 * @typedef {object} Contender
 * @property {import("../test/devtools.mjs").Tab} tab
 * @property {(path: string) => Promise<number>} upload returns the size that the server has stored
 * @property {() => Promise<void>} stop
 */

// Polling would depend on timers, which a hidden tab slows.
const HAUL_OUTCOME = `new Promise((resolve) => {
  const check = () => {
    const uploads = document.querySelector("[aria-label=Uploads]");
    if (uploads?.querySelector("h2").textContent.endsWith("uploaded")) resolve(uploads.textContent);
  };
  new MutationObserver(check).observe(document.body, { subtree: true, childList: true, characterData: true });
  check();
})`;

const TUS_UPLOAD = `new Promise((resolve, onError) => {
  const [file] = document.querySelector("input").files;
  const upload = new tus.Upload(file, { endpoint: "/files/", onError, onSuccess: () => resolve(upload.url) });
  upload.start();
})`;

/**
 * @param {import("../test/devtools.mjs").PlainChromium} chromium
 * @param {string} binary
 * @param {string} data
 * @returns {Promise<Contender>}
 */
export async function startHaul(chromium, binary, data) {
  const server = new Server(binary, data);
  await server.start();
  const tab = await chromium.open(server.link);
  await tab.until("document.body?.textContent.includes('No files yet')");
  return {
    tab,
    async upload(path) {
      await tab.pick(path);
      const outcome = await tab.evaluate(HAUL_OUTCOME);
      if (!outcome.includes("Done")) throw new Error(outcome);
      return Number((await server.request("HEAD", `files/${basename(path)}`)).headers.get("Content-Length"));
    },
    stop: () => server.kill(),
  };
}

/**
 * Both tusd and its client have their default settings, so the file goes in one request.
 * @type {typeof startHaul}
 */
export async function startTusd(chromium, binary, data) {
  const flags = ["-host", "127.0.0.1", "-port", "0", "-upload-dir", data];
  const child = spawn(binary, flags, { env: environment, stdio: ["ignore", "pipe", "inherit"] });
  let endpoint;
  for await (const line of createInterface(child.stdout)) {
    endpoint = /upload files to: (http:[^\s"]+)/.exec(line)?.[1];
    if (endpoint) break;
  }
  if (!endpoint) throw new Error("tusd did not start");
  child.stdout.resume();
  const tab = await chromium.open(new URL("/", endpoint).href);
  await tab.until("document.readyState === 'complete'");
  await tab.evaluate(await readFile(new URL("../node_modules/tus-js-client/dist/tus.min.js", import.meta.url), "utf8"));
  await tab.evaluate("document.body.innerHTML = '<input type=file>'");
  return {
    tab,
    async upload(path) {
      await tab.pick(path);
      return (await stat(join(data, basename(await tab.evaluate(TUS_UPLOAD))))).size;
    },
    async stop() {
      if (child.kill("SIGKILL")) await once(child, "exit");
    },
  };
}
