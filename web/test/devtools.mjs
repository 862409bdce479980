// Drives a Chromium that behaves as a user's does. Playwright keeps every tab visible, and copies each WebSocket frame to itself.
import { spawn } from "node:child_process";
import { EventEmitter, once } from "node:events";
import { createInterface } from "node:readline";
import { setTimeout } from "node:timers/promises";
import WebSocket from "ws";
import { chromiumFlags, findChromium } from "./chromium.mjs";

const PATIENCE_MS = 30_000;

/**
 * Sends a command of the DevTools protocol.
 * @typedef {(method: string, params?: object, sessionId?: string) => Promise<any>} Send
 */

/** @param {string} profile a new folder */
export async function startPlainChromium(profile) {
  const flags = [...chromiumFlags, "--headless", "--remote-debugging-port=0", `--user-data-dir=${profile}`];
  if (process.getuid?.() === 0) flags.push("--no-sandbox");
  const child = spawn(findChromium() ?? "chromium", [...flags, "about:blank"], { stdio: ["ignore", "ignore", "pipe"] });
  const exited = once(child, "exit");
  let address;
  for await (const line of createInterface(child.stderr)) {
    address = /^DevTools listening on (\S+)/.exec(line)?.[1];
    if (address) break;
  }
  if (!address) throw new Error("Chromium did not start");
  child.stderr.resume();

  const answers = new EventEmitter();
  const socket = new WebSocket(address).on("message", (data) => {
    const answer = JSON.parse(String(data));
    answers.emit(String(answer.id), answer);
  });
  await once(socket, "open");
  let lastId = 0;
  /** @type {Send} */
  async function send(method, params, sessionId) {
    socket.send(JSON.stringify({ id: ++lastId, method, params, sessionId }));
    const [{ error, result }] = await once(answers, String(lastId));
    if (error) throw new Error(`${method}: ${error.message}`);
    return result;
  }
  async function stop() {
    socket.terminate();
    child.kill();
    await exited;
  }
  return { send, stop, open: (/** @type {string} */ url) => openTab(send, url) };
}

/**
 * Opens a tab in front of the others, which hides them.
 * @param {Send} send
 * @param {string} url
 */
async function openTab(send, url) {
  const { targetId } = await send("Target.createTarget", { url: "about:blank" });
  const { sessionId } = await send("Target.attachToTarget", { targetId, flatten: true });
  await send("Page.navigate", { url }, sessionId);

  /** @param {string} expression */
  async function handleOf(expression) {
    const { result, exceptionDetails } = await send("Runtime.evaluate", { expression, awaitPromise: true }, sessionId);
    if (exceptionDetails) throw new Error(result.description);
    return result;
  }
  /** @param {string} expression of a plain value, or of a promise of one */
  const evaluate = async (expression) => (await handleOf(expression)).value;
  return {
    evaluate,
    /** @param {string} condition */
    async until(condition) {
      for (const end = Date.now() + PATIENCE_MS; !(await evaluate(`Boolean(${condition})`)); await setTimeout(50)) {
        if (Date.now() > end) throw new Error(`this never became true: ${condition}`);
      }
    },
    /** @param {string} path of the file to give to the first file input */
    async pick(path) {
      const { objectId } = await handleOf("document.querySelector('input[type=file]')");
      await send("DOM.setFileInputFiles", { objectId, files: [path] }, sessionId);
    },
    show: () => send("Target.activateTarget", { targetId }),
    close: () => send("Target.closeTarget", { targetId }),
  };
}

/** @typedef {Awaited<ReturnType<typeof startPlainChromium>>} PlainChromium */
/** @typedef {Awaited<ReturnType<typeof openTab>>} Tab */
