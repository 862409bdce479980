// Uploads one file from the page to Haul, and from tus-js-client to tusd, in the same Chromium.
import { randomBytes } from "node:crypto";
import { mkdtemp, open, rm } from "node:fs/promises";
import { cpus, tmpdir } from "node:os";
import { join } from "node:path";
import { parseArgs } from "node:util";
import { startPlainChromium } from "../test/devtools.mjs";
import { startHaul, startTusd } from "./contenders.mjs";
import { watchMemory } from "./memory.mjs";

const MiB = 1 << 20;

const { values } = parseArgs({
  options: {
    haul: { type: "string", default: "haul" },
    tusd: { type: "string", default: "tusd" },
    size: { type: "string", default: "5G" },
    rounds: { type: "string", default: "3" },
    dir: { type: "string", default: tmpdir() },
  },
});
const [, amount, unit] = /^(\d+) ?([MG])(?:iB)?$/i.exec(values.size) ?? [];
const mebibytes = Number(amount) * (unit?.toUpperCase() === "G" ? 1024 : 1);
const rounds = Number(values.rounds);
if (!(mebibytes > 0 && rounds >= 1)) {
  console.error("--size is like 200M or 5G, and --rounds is at least 1");
  process.exit(2);
}

const trials = [
  { name: "tus-js-client to tusd", start: startTusd, binary: values.tusd, hidden: false },
  { name: "Haul", start: startHaul, binary: values.haul, hidden: false },
  { name: "Haul, in a hidden tab", start: startHaul, binary: values.haul, hidden: true },
].map((trial) => ({ ...trial, rates: /** @type {number[]} */ ([]), peaks: [0, 0, 0, 0] }));

/** @param {string} path */
async function writeSource(path) {
  const file = await open(path, "w");
  for (let n = 0; n < mebibytes; n++) await file.writeFile(randomBytes(MiB));
  await file.sync();
  await file.close();
}

/**
 * @param {import("../test/devtools.mjs").PlainChromium} chromium
 * @param {(typeof trials)[number]} trial
 * @param {string} source
 */
async function measure(chromium, { start, binary, hidden }, source) {
  const data = `${source}.data`;
  const contender = await start(chromium, binary, data);
  const cover = hidden ? await chromium.open("about:blank") : undefined;
  try {
    await contender.tab.until(`document.hidden === ${hidden}`);
    return await watchMemory(chromium, async () => {
      const began = performance.now();
      const stored = await contender.upload(source);
      if (stored !== mebibytes * MiB) throw new Error(`the server stored ${stored} bytes`);
      return (1000 * mebibytes) / (performance.now() - began);
    });
  } finally {
    await contender.stop();
    await contender.tab.close();
    await cover?.close();
    await rm(data, { recursive: true });
  }
}

/** @param {number[]} numbers */
const median = (numbers = []) => numbers.toSorted((a, b) => a - b)[Math.floor(numbers.length / 2)] ?? Number.NaN;

const folder = await mkdtemp(join(values.dir, "haul-bench-"));
const chromium = await startPlainChromium(join(folder, "profile"));
try {
  const source = join(folder, "source.bin");
  const { product } = await chromium.send("Browser.getVersion");
  await writeSource(source);
  for (let round = 1; round <= rounds; round++) {
    for (const trial of trials) {
      const { result, peaks } = await measure(chromium, trial, source);
      trial.rates.push(result);
      trial.peaks = peaks.map((peak, n) => Math.max(peak, trial.peaks[n] ?? 0));
      console.error(`round ${round}: ${trial.name}: ${result.toFixed(0)} MiB/s`);
    }
  }
  console.log(`\n${mebibytes} MiB, median of ${rounds}; ${product}; ${cpus().length} × ${cpus()[0]?.model}\n`);
  console.log("| Upload | MiB/s | Against tusd | Peak tab memory in each quarter, MiB |\n| --- | --- | --- | --- |");
  for (const { name, rates, peaks } of trials) {
    const ratio = median(rates) / median(trials[0]?.rates);
    console.log(`| ${name} | ${median(rates).toFixed(0)} | ${ratio.toFixed(2)}x | ${peaks.map(Math.round).join(", ")} |`);
  }
} finally {
  await chromium.stop();
  await rm(folder, { recursive: true, maxRetries: 5 });
}
