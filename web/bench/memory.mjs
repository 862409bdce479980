import { execFile } from "node:child_process";
import { setTimeout } from "node:timers/promises";
import { promisify } from "node:util";

const SAMPLE_MS = 250;
const QUARTERS = [0, 1, 2, 3];

/**
 * Runs a task, and returns its result with the peak resident memory, in MiB, in each quarter of its time.
 * The tab is the largest of the browser's renderers, and includes its Worker.
 * @template T
 * @param {import("../test/devtools.mjs").PlainChromium} chromium
 * @param {() => Promise<T>} task
 */
export async function watchMemory(chromium, task) {
  /** @type {{ processInfo: { type: string, id: number }[] }} */
  const { processInfo } = await chromium.send("SystemInfo.getProcessInfo");
  const renderers = processInfo.filter(({ type }) => type === "renderer").map(({ id }) => id);
  /** @type {number[]} */
  const samples = [];
  let running = true;
  async function sample() {
    for (; running; await setTimeout(SAMPLE_MS)) {
      const { stdout } = await promisify(execFile)("ps", ["-o", "rss=", "-p", renderers.join(",")]);
      samples.push(Math.max(...stdout.trim().split(/\s+/).map(Number)) / 1024);
    }
  }
  const [result] = await Promise.all([task().finally(() => (running = false)), sample()]);
  const quarter = samples.length / QUARTERS.length;
  return { result, peaks: QUARTERS.map((n) => Math.max(...samples.slice(Math.floor(n * quarter), Math.ceil((n + 1) * quarter)))) };
}
