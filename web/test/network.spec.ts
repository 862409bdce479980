import { execFile } from "node:child_process";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import type { Page } from "@playwright/test";
import { lanName } from "./chromium.mjs";
import { button, choose, download, expect, expectSameBytes, MiB, region, test, uploaded } from "./fixtures.ts";
import { environment } from "./server.mjs";

/** Uploads and downloads a file, shares it, and downloads that from the link that Copy gave. */
async function roundTrip(page: Page, address: string, { path, bytes }: { path: string; bytes: Buffer }) {
  const strays: string[] = [];
  page.on("request", (request) => request.url().startsWith(`${address}/`) || strays.push(request.url()));
  await choose(page, path);
  await uploaded(page);
  expectSameBytes((await download(button(page, "Download a.bin"))).bytes, bytes);
  await button(page, "Share a.bin").click();
  await button(page, "Create link").click();
  await button(page, "Copy the link").click();
  await expect(button(page, "Copied the link")).toBeVisible();
  await button(page, "Close").click();
  await page.getByLabel("Search files").press("ControlOrMeta+v");
  await expect(page.getByLabel("Search files")).toHaveValue(new RegExp(`^${address}/s/`));
  await page.goto(await page.getByLabel("Search files").inputValue());
  await expect(button(page, "Copy the digest")).toBeVisible();
  expectSameBytes((await download(page.getByRole("link", { name: "Download" }))).bytes, bytes);
  expect(strays).toEqual([]);
}

test("it works on plain HTTP under a LAN name", async ({ server, page, sample }) => {
  const address = server.url.replace("127.0.0.1", lanName);
  await page.goto(`${address}/#token=${server.token}`);
  expect(await page.evaluate(() => isSecureContext)).toBe(false);
  await roundTrip(page, address, await sample("a.bin", 3 * MiB));
});

test("it works under a sub-path", async ({ server, front, page, sample }) => {
  front.path = "/tools/haul";
  await server.kill();
  await server.start("--public-url", front.url);
  await page.goto(`${front.url}/#token=${server.token}`);
  const file = await sample("a.bin", 3 * MiB);
  await roundTrip(page, front.url, file);
  await page.goto((await server.create("links", { kind: "drop" })).url);
  await choose(page, file.path);
  await expect(region(page, "Receipt")).toContainText("1 file received");
});

test("without WebSockets it uses tus in pieces that the proxy takes, and polls the list", async ({ server, front, page, sample }) => {
  front.blocksWebSockets = true;
  front.maxBody = 500_000;
  await page.goto(`${front.url}/#token=${server.token}`);
  const { path, bytes } = await sample("a.bin", 5 * MiB + 1);
  await choose(page, [path, (await sample("empty", 0)).path]);
  await uploaded(page, "2 files");
  expectSameBytes(await server.get("a.bin"), bytes);
  await expect(region(page, "Files").locator(".name")).toHaveText(["a.bin", "empty"]);
  await server.put("later.txt", "from elsewhere");
  await expect(region(page, "Files")).toContainText("later.txt");
});

test("the example pulls a byte range from Node", async ({ server, sample }) => {
  const { bytes } = await sample("a.bin", 6 * MiB);
  await server.put("a.bin", bytes);
  const example = fileURLToPath(new URL("../examples/range.mjs", import.meta.url));
  const env = { ...environment, HAUL_URL: server.url, HAUL_TOKEN: server.token };
  const pull = (...args: string[]) =>
    promisify(execFile)(process.execPath, [example, ...args], { env, encoding: "buffer", maxBuffer: 6 * MiB });
  expectSameBytes((await pull("a.bin", "1000", "5000001")).stdout, bytes.subarray(1000, 5000001));
  await expect(pull("missing", "0", "1")).rejects.toThrow("not_found");
  expect(await server.list("transfers")).toEqual([]);
});
