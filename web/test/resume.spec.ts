import { utimes } from "node:fs/promises";
import type { Page } from "@playwright/test";
import { choose, durable, expect, expectSameBytes, MiB, region, test, uploaded } from "./fixtures.ts";
import type { Front } from "./proxy.ts";
import type { Server } from "./server.mjs";

const SIZE = 16 * MiB;
const SAFE = 8 * MiB;

/** Starts an upload, and stalls it once half is safe. */
async function uploadHalf(page: Page, server: Server, front: Front, path: string) {
  front.stallAfter(SAFE + 2 * MiB);
  await choose(page, path);
  await durable(server, SAFE);
  await expect(region(page, "Uploads").locator(".durable")).toHaveAttribute("d", /^M/);
  await expect(region(page, "Uploads")).not.toContainText("Done");
}

async function reload(page: Page, front: Front) {
  await page.reload();
  front.cut();
  await expect(region(page, "Unfinished uploads")).toContainText("of 16 MiB sent");
  front.uploaded = 0;
}

for (const transport of ["CAMP", "tus"]) {
  test.describe(`over ${transport}`, () => {
    test.beforeEach(({ front }) => {
      front.blocksWebSockets = transport === "tus";
    });

    test("after a reload, picking the file again sends only what is missing", async ({ home, server, front, sample }) => {
      const { path, bytes } = await sample("disk.img", SIZE);
      await uploadHalf(home, server, front, path);
      await reload(home, front);
      await choose(home, (await sample("wrong.img", 10)).path, "Continue disk.img");
      await expect(home.getByText("To finish this upload, choose “disk.img”")).toBeVisible();
      await choose(home, path, "Continue disk.img");
      await uploaded(home);
      expect(front.uploaded).toBeLessThan(SIZE - SAFE + MiB / 8);
      expectSameBytes(await server.get("disk.img"), bytes);
      await home.reload();
      await expect(region(home, "Files")).toContainText("disk.img");
      await expect(region(home, "Unfinished uploads")).toBeHidden();
    });

    test("an upload outlives a killed server", async ({ home, server, front, sample }) => {
      const { path, bytes } = await sample("disk.img", SIZE);
      await uploadHalf(home, server, front, path);
      await server.kill();
      front.cut();
      await expect(region(home, "Uploads")).toContainText("Reconnecting");
      front.uploaded = 0;
      await server.start();
      await uploaded(home);
      expect(front.uploaded).toBeLessThan(SIZE - SAFE + MiB / 8);
      expectSameBytes(await server.get("disk.img"), bytes);
    });

    test("a file that changed between attempts is noticed", async ({ home, server, front, sample }) => {
      await uploadHalf(home, server, front, (await sample("disk.img", SIZE)).path);
      await reload(home, front);
      const { path, bytes } = await sample("disk.img", SIZE, 1);
      await choose(home, path);
      await uploaded(home);
      await expect(region(home, "Uploads")).toContainText("had changed");
      expectSameBytes(await server.get("disk.img"), bytes);
    });

    // Every byte arrives here before the commit is refused, so this also shows that "Done" waits for the commit.
    test("a change that keeps the size and mtime is noticed by the digest", async ({ home, server, front, sample }) => {
      const version = async (seed: number) => {
        const file = await sample("disk.img", SIZE, seed);
        await utimes(file.path, 1e9, 1e9);
        return file;
      };
      await uploadHalf(home, server, front, (await version(0)).path);
      await reload(home, front);
      const { path, bytes } = await version(1);
      front.stallAfter(SIZE - SAFE + 2 * MiB);
      await choose(home, path);
      await expect(region(home, "Uploads")).toContainText("had changed");
      await expect(region(home, "Uploads")).not.toContainText("Done");
      expect(await server.list("files")).toEqual([]);
      front.release();
      await uploaded(home);
      expectSameBytes(await server.get("disk.img"), bytes);
    });

    test("an upload begun over the other transport leaves no transfer behind", async ({ home, server, front, sample }) => {
      const { path, bytes } = await sample("disk.img", SIZE);
      await uploadHalf(home, server, front, path);
      front.blocksWebSockets = !front.blocksWebSockets;
      await reload(home, front);
      await choose(home, path);
      await uploaded(home);
      expectSameBytes(await server.get("disk.img"), bytes);
      await expect.poll(() => server.list("transfers")).toEqual([]);
    });

    test("an upload can be paused and cancelled", async ({ home, server, front, sample }) => {
      // The rest must not fit into the sockets' buffers, since over tus its arrival is the commit.
      await uploadHalf(home, server, front, (await sample("disk.img", 6 * SIZE)).path);
      await home.getByRole("button", { name: "Pause disk.img" }).click();
      await expect(region(home, "Uploads")).toContainText("Paused");
      front.release();
      await home.getByRole("button", { name: "Cancel disk.img" }).click();
      await expect.poll(() => server.list("transfers")).toEqual([]);
      expect(await server.list("files")).toEqual([]);
    });
  });
}

test("a file that changes in mid-upload is not stored, and can be picked again", async ({ home, server, front, sample }) => {
  front.stallAfter(MiB);
  await choose(home, (await sample("log.txt", 64 * MiB)).path);
  await expect(region(home, "Uploads").locator(".sent")).toHaveAttribute("d", /^M/);
  const { path, bytes } = await sample("log.txt", 2 * MiB, 1);
  front.release();
  await expect(region(home, "Uploads").getByRole("alert")).toContainText("pick it again");
  expect(await server.list("files")).toEqual([]);
  await choose(home, path);
  await uploaded(home);
  expectSameBytes(await server.get("log.txt"), bytes);
  expect(await server.list("transfers")).toEqual([]);
});

test("the page leaves a server that is stopping, and goes on with the next", async ({ home, server, front, sample }) => {
  await server.kill();
  await server.start("--drain", "1h");
  const { path, bytes } = await sample("disk.img", 6 * SIZE);
  await uploadHalf(home, server, front, path);
  const stopped = server.kill("SIGTERM");
  await expect(region(home, "Uploads")).toContainText("Reconnecting");
  front.release();
  await stopped;
  await server.start();
  await uploaded(home);
  expectSameBytes(await server.get("disk.img"), bytes);
});
