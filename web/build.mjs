// Builds src into dist. With --check it writes nothing, and fails if dist differs from what it would write.
import { mkdir, readdir, readFile, rm, writeFile } from "node:fs/promises";
import { dirname, join, relative } from "node:path";
import { fileURLToPath } from "node:url";
import { build } from "esbuild";

const root = dirname(fileURLToPath(import.meta.url));
const dist = join(root, "dist");
/** @param {string} path */
const read = (path) => readFile(join(root, path), "utf8");

/** @param {import('esbuild').BuildOptions} options */
async function bundle(options) {
  const { outputFiles } = await build({
    absWorkingDir: root,
    outdir: "dist/assets",
    bundle: true,
    format: "esm",
    target: ["es2022", "chrome116", "firefox124", "safari17.4"],
    legalComments: "none",
    ...options,
    write: false,
  });
  return outputFiles;
}

async function licences() {
  const names = Object.keys(JSON.parse(await read("package.json")).dependencies);
  const texts = await Promise.all(names.map(async (name) => `== ${name}\n\n${await read(`node_modules/${name}/LICENSE`)}`));
  return texts.join("\n").replaceAll("\r", "");
}

const icons = await read("src/icons.svg");
const files = new Map([
  [join(dist, "index.html"), Buffer.from((await read("src/index.html")).replace("<!-- icons -->", icons.trim()))],
  [join(dist, "assets/icons.svg"), Buffer.from(icons)],
  [join(dist, "assets/favicon.svg"), Buffer.from(await read("src/favicon.svg"))],
  [join(dist, "assets/licences.txt"), Buffer.from(await licences())],
]);
const bundles = await Promise.all([
  bundle({
    entryPoints: {
      home: "src/home/main.tsx",
      drop: "src/link/main.tsx",
      share: "src/link/share.ts",
      worker: "src/upload/worker.ts",
      style: "src/styles/index.css",
    },
    loader: { ".woff2": "file" },
    assetNames: "[name]",
    minify: true,
  }),
  bundle({ entryPoints: { camp: "src/camp/index.ts" } }),
]);
for (const file of bundles.flat()) files.set(file.path, Buffer.from(file.contents));

const entries = await readdir(dist, { recursive: true, withFileTypes: true }).catch(() => []);
const extra = entries
  .filter((entry) => entry.isFile())
  .map((entry) => join(entry.parentPath, entry.name))
  .filter((path) => !files.has(path));
const changed = [];
for (const [path, content] of files) {
  if (!(await readFile(path).catch(() => undefined))?.equals(content)) changed.push({ path, content });
}

if (process.argv.includes("--check")) {
  const stale = [...extra, ...changed.map(({ path }) => path)].map((path) => relative(dist, path));
  if (stale.length > 0) {
    console.error(`web/dist is stale (${stale.join(", ")}). Run \`make web\`, and commit the result.`);
    process.exitCode = 1;
  }
} else {
  await mkdir(join(dist, "assets"), { recursive: true });
  for (const path of extra) await rm(path);
  for (const { path, content } of changed) await writeFile(path, content);
}
