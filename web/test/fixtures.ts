import { createCipheriv, createHash } from "node:crypto";
import { mkdir, mkdtemp, readFile, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { test as base, expect, type Locator, type Page } from "@playwright/test";
import { Front } from "./proxy.ts";
import { Server } from "./server.mjs";

export { expect };
export const MiB = 1 << 20;

interface Fixtures {
  folder: string;
  server: Server;
  /** It stands before the server, and keeps its address when that restarts. */
  front: Front;
  /** The home page through the front, signed in as the admin. */
  home: Page;
  /** Writes a file of bytes that depend on the seed. */
  sample: (name: string, size: number, seed?: number) => Promise<{ path: string; bytes: Buffer<ArrayBuffer> }>;
}

export const test = base.extend<Fixtures>({
  // biome-ignore lint/correctness/noEmptyPattern: Playwright reads a fixture's needs from this pattern.
  folder: async ({}, use) => {
    const folder = await mkdtemp(join(tmpdir(), "haul-web-"));
    await use(folder);
    await rm(folder, { recursive: true, maxRetries: 5 });
  },
  server: async ({ folder }, use) => {
    const server = new Server(process.env.HAUL_TEST_BINARY ?? "", join(folder, "data"));
    await server.start();
    await use(server);
    await server.kill();
  },
  front: async ({ server }, use) => {
    const front = new Front(server);
    await front.start();
    await use(front);
    front.stop();
  },
  // Every test also fails on an uncaught error, a breach of the content security policy, or an alert.
  page: async ({ page }, use) => {
    const faults: string[] = [];
    page.on("pageerror", (error) => faults.push(error.stack ?? error.message));
    page.on("console", (message) => /Content.Security.Policy/i.test(message.text()) && faults.push(message.text()));
    page.on("dialog", (dialog) => {
      if (dialog.type() !== "beforeunload") faults.push(`a dialog said ${dialog.message()}`);
      return dialog.accept();
    });
    await use(page);
    expect(faults).toEqual([]);
  },
  home: async ({ server, front, page }, use) => {
    await page.goto(`${front.url}/#token=${server.token}`);
    await expect(page.getByRole("heading", { name: "No files yet" })).toBeVisible();
    await use(page);
  },
  sample: ({ folder }, use) =>
    use(async (name, size, seed = 0) => {
      const path = join(folder, "samples", name);
      const bytes = createCipheriv("aes-128-ctr", Buffer.alloc(16, seed), Buffer.alloc(16)).update(Buffer.alloc(size));
      await mkdir(dirname(path), { recursive: true });
      await writeFile(path, bytes);
      return { path, bytes };
    }),
});

export const button = (within: Page | Locator, name: string) => within.getByRole("button", { name, exact: true });
export const region = (page: Page, name: string) => page.getByRole("region", { name, exact: true });

/** Gives files to the picker that a button opens. */
export async function choose(page: Page, files: Parameters<Locator["setInputFiles"]>[0], name = "Choose files"): Promise<void> {
  const [chooser] = await Promise.all([page.waitForEvent("filechooser"), button(page, name).click()]);
  await chooser.setFiles(files);
}

export const uploaded = (page: Page, files = "1 file") => expect(page.getByRole("heading", { name: `${files} uploaded` })).toBeVisible();

/** Returns what the browser saves when something is clicked. */
export async function download(control: Locator): Promise<{ name: string; bytes: Buffer }> {
  const [saved] = await Promise.all([control.page().waitForEvent("download"), control.click()]);
  return { name: saved.suggestedFilename(), bytes: await readFile(await saved.path()) };
}

const fingerprint = (bytes: Buffer) => `${bytes.length} bytes, ${createHash("sha256").update(bytes).digest("hex")}`;

export const expectSameBytes = (got: Buffer, want: Buffer) => expect(fingerprint(got)).toBe(fingerprint(want));

/** Waits until the server has at least so many bytes of an upload safe. */
export async function durable(server: Server, bytes: number): Promise<void> {
  const most = async () => Math.max(0, ...(await server.list("transfers")).map(({ done }) => done));
  await expect.poll(most, { intervals: [50] }).toBeGreaterThanOrEqual(bytes);
}
