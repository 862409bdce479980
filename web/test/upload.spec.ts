import { readFile } from "node:fs/promises";
import { join } from "node:path";
import { startPlainChromium } from "./devtools.mjs";
import { button, choose, download, durable, expect, expectSameBytes, MiB, region, test, uploaded } from "./fixtures.ts";

test("a file comes back with the same bytes, also an empty one", async ({ home, sample }) => {
  const files = { "movie.mp4": await sample("movie.mp4", 9 * MiB + 17), empty: await sample("empty", 0) };
  await choose(
    home,
    Object.values(files).map(({ path }) => path),
  );
  await uploaded(home, "2 files");
  for (const [name, { bytes }] of Object.entries(files)) {
    const saved = await download(button(home, `Download ${name}`));
    expect(saved.name).toBe(name);
    expectSameBytes(saved.bytes, bytes);
  }
});

test("a dragged folder of 250 files arrives whole, and can be paged and searched", async ({ home, server, sample, folder }) => {
  const names = Array.from({ length: 250 }, (_, i) => `album/${i < 240 ? "" : "raw/"}shot-${String(i).padStart(3, "0")}.jpg`);
  const files = await Promise.all(names.map((name, i) => sample(name, 100 + i, i)));
  const devtools = await home.context().newCDPSession(home);
  const data = { items: [], files: [join(folder, "samples", "album")], dragOperationsMask: 1 };
  await devtools.send("Input.dispatchDragEvent", { type: "dragEnter", x: 300, y: 200, data });
  await expect(home.getByText("Drop to upload")).toBeVisible();
  for (const type of ["dragOver", "drop"] as const) await devtools.send("Input.dispatchDragEvent", { type, x: 300, y: 200, data });
  await uploaded(home, "250 files");
  expect((await server.list("files")).map(({ name }) => name)).toEqual(names.toSorted());
  expect(await Promise.all(names.map((name) => server.get(name)))).toEqual(files.map(({ bytes }) => bytes));

  const listed = region(home, "Files").locator(".name");
  await expect(listed).toHaveText(names.toSorted().slice(0, 25));
  await button(home, "Next").click();
  await expect(listed).toHaveText(names.toSorted().slice(25, 50));
  await home.getByLabel("Search files").fill("SHOT-24");
  await expect(listed).toHaveText(names.slice(240));
});

test("a picked folder keeps its structure, and a pasted screenshot gets a name", async ({ home, server, sample, folder }) => {
  await sample("docs/2026/a.txt", 10);
  await choose(home, join(folder, "samples", "docs"), "Choose a folder");
  await home.evaluate(() => {
    const clipboardData = new DataTransfer();
    clipboardData.items.add(new File(["pixels"], "image.png"));
    document.body.dispatchEvent(new ClipboardEvent("paste", { clipboardData, bubbles: true }));
  });
  await uploaded(home, "2 files");
  const names = (await server.list("files")).map(({ name }) => name);
  expect(names).toEqual([expect.stringMatching(/^Pasted \d{4}-.*\.png$/), "docs/2026/a.txt"]);
});

test("each of names.json is kept exactly and shown as text, or refused with its reason", async ({ home, server }) => {
  const all: { name?: string; beside?: string; result: string }[] = JSON.parse(
    await readFile(new URL("../../internal/names/testdata/names.json", import.meta.url), "utf8"),
  );
  // A browser hands over only Unicode, so the one name that is given in hex cannot arise.
  const cases = all.flatMap(({ name, beside, result }) =>
    [name, beside].flatMap((one) => (one === undefined ? [] : [{ name: one, result }])),
  );
  const refused = cases.filter(({ result }) => result.startsWith("refused"));
  const kept = cases.filter((one) => !refused.includes(one)).map(({ name }) => name);
  await home.evaluate(
    (names) => {
      const dataTransfer = new DataTransfer();
      for (const name of names) dataTransfer.items.add(new File([`content of ${name}`], name));
      document.body.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true }));
    },
    cases.map(({ name }) => name),
  );
  await expect(home.getByRole("heading", { name: `${refused.length} files could not be uploaded` })).toBeVisible();
  const reasons = region(home, "Uploads").getByRole("alert");
  await expect(reasons).toHaveText([/the part "\.\."/, /starts with a slash/, /empty part/, /control character/, /1,024-byte limit/]);

  const stored = (await server.list("files")).map(({ name }) => name);
  expect(stored.toSorted()).toEqual(kept.map((name) => name || "anonymous").toSorted());
  await expect(region(home, "Files").locator(".name")).toHaveText(stored);
  for (const name of kept.filter((one) => /[%<"写]/.test(one))) {
    expect(String((await download(button(home, `Download ${name}`))).bytes)).toBe(`content of ${name}`);
  }
});

test("an upload can be paused, resumed and cancelled", async ({ home, server, front, sample }) => {
  const kept = await sample("kept.bin", 12 * MiB);
  front.stallAfter(3 * MiB);
  await choose(home, kept.path);
  await durable(server, MiB);
  await button(home, "Pause kept.bin").click();
  await expect(region(home, "Uploads")).toContainText("Paused");
  front.release();

  // This one follows on the same connection, so when it is done the paused one would have been too.
  await choose(home, (await sample("other.bin", 12 * MiB, 1)).path);
  await expect(region(home, "Uploads")).toContainText("Done");
  expect((await server.list("files")).map(({ name }) => name)).toEqual(["other.bin"]);
  await button(home, "Resume kept.bin").click();
  await uploaded(home, "2 files");
  expectSameBytes(await server.get("kept.bin"), kept.bytes);
  expect(front.uploaded).toBeLessThan(26 * MiB);

  const cancelStalled = async (size: number) => {
    front.stallAfter(3 * MiB);
    await choose(home, (await sample("unwanted.bin", size, 2)).path);
    await durable(server, MiB);
    await button(home, "Cancel unwanted.bin").click();
    await expect.poll(() => server.list("transfers")).toEqual([]);
    await expect(region(home, "Uploads")).not.toContainText("unwanted.bin");
  };
  // The rest fits into the sockets' buffers, where a commit behind it could not be taken back.
  await cancelStalled(3 * MiB + 65536);
  front.release();
  await choose(home, (await sample("last.bin", MiB, 3)).path);
  await uploaded(home, "3 files");
  expect((await server.list("files")).map(({ name }) => name)).toEqual(["kept.bin", "last.bin", "other.bin"]);
  // This one is still being sent.
  await cancelStalled(96 * MiB);
});

test("a hidden tab uploads, and is up to date when it is shown again", async ({ server, sample, folder }) => {
  const { path, bytes } = await sample("big.bin", 24 * MiB);
  const chromium = await startPlainChromium(join(folder, "profile"));
  try {
    const tab = await chromium.open(server.link);
    await tab.until("document.body?.textContent.includes('No files yet')");
    await chromium.open("about:blank");
    await tab.until("document.hidden");
    await tab.pick(path);
    await expect.poll(() => server.list("files")).toHaveLength(1);
    expect(await tab.evaluate("document.hidden")).toBe(true);
    expectSameBytes(await server.get("big.bin"), bytes);
    await tab.show();
    await tab.until("document.querySelector('[aria-label=\"Download big.bin\"]')");
  } finally {
    await chromium.stop();
  }
});
