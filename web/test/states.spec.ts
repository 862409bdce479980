// Visits every page and state. With HAUL_SCREENSHOTS set to a folder, it also saves their pictures there.
import { join } from "node:path";
import AxeBuilder from "@axe-core/playwright";
import type { Page } from "@playwright/test";
import { lanName } from "./chromium.mjs";
import { button, choose, durable, expect, MiB, region, test } from "./fixtures.ts";

const LOOKS = [
  { colorScheme: "light", width: 1100, height: 760 },
  { colorScheme: "dark", width: 360, height: 700 },
] as const;

async function inspect(page: Page, state: string, sign: string) {
  await expect(page.getByText(sign).first()).toBeVisible();
  for (const { colorScheme, width, height } of LOOKS) {
    await page.emulateMedia({ colorScheme });
    await page.setViewportSize({ width, height });
    const folder = process.env.HAUL_SCREENSHOTS;
    if (folder)
      await page.screenshot({
        path: join(folder, `${state}-${width}.png`),
        fullPage: !(await page.getByRole("dialog").isVisible()),
        caret: "initial",
      });
    const { violations } = await new AxeBuilder({ page })
      .setLegacyMode()
      .options({ resultTypes: ["violations"] })
      .analyze();
    const serious = violations.filter(({ impact }) => impact === "serious" || impact === "critical");
    const findings = serious.flatMap(({ id, nodes }) => nodes.map(({ html }) => `${id}: ${html}`));
    expect.soft(findings, `${state}, ${colorScheme}`).toEqual([]);
    const overflowing = await page.evaluate(() =>
      [...document.querySelectorAll("html, dialog")].some((box) => box.scrollWidth > box.clientWidth),
    );
    expect.soft(overflowing, `${state} is wider than ${width} px`).toBe(false);
  }
}

test("the home page is accessible and fits, in every state", async ({ server, front, page, sample }) => {
  await page.goto(front.url.replace("127.0.0.1", lanName));
  await inspect(page, "sign-in", "Sign in");
  await page.getByLabel("Token").fill(server.token);
  await button(page, "Sign in").click();
  await inspect(page, "empty", "No files yet");

  await server.put("backups/db-2026-06-01.tar.zst", Buffer.alloc(7.3e6));
  await server.put("photos/harbour at dawn.jpg", Buffer.alloc(3.4e6));
  await server.put("report (final).pdf", Buffer.alloc(8.2e5));
  await choose(page, (await sample("interview.flac", 2.6e6)).path);
  await expect(region(page, "Files")).toContainText("interview.flac");
  front.stallAfter(25 * MiB);
  await choose(page, (await sample("rough cut.mov", 64 * MiB)).path);
  await durable(server, 20 * MiB);
  await inspect(page, "uploading", "of 64 MiB");

  await page.reload();
  front.cut();
  await page.getByRole("link", { name: "Transfers" }).click();
  await choose(page, { name: `${"a_long_name_".repeat(8)}\u0007`, mimeType: "text/plain", buffer: Buffer.from("1") });
  await inspect(page, "unfinished", "could not be uploaded");
  await button(region(page, "Unfinished uploads"), "Discard rough cut.mov").click();
  await inspect(page, "confirm", "would have to be sent again");
  await button(page.getByRole("dialog"), "Discard").click();
  await expect(page.getByText("Nothing is unfinished")).toBeVisible();
  await page.reload();

  await page.getByRole("link", { name: "Files" }).click();
  await expect(region(page, "Unfinished uploads")).toBeHidden(); // a refused name is not one
  await button(page, "Share photos/harbour at dawn.jpg").click();
  await inspect(page, "new-share", "What to share");
  await button(page, "Create link").click();
  await inspect(page, "new-link", "Your link is ready");
  await button(page, "Close").click();
  await server.create("links", { kind: "drop", name: "inbox", label: "Wedding photos", max_size: 1 << 30, max_files: 500, password: "p" });
  await page.getByRole("link", { name: "Links" }).click();
  await inspect(page, "links", "Wedding photos");
  await button(page, "New drop").click();
  await inspect(page, "new-drop", "Into folder");
  await button(page, "Close").click();
  await server.create("tokens", { label: "Nightly backup", scopes: ["write"], prefix: "backups/", quota: 1 << 30 });
  await page.getByRole("link", { name: "Tokens" }).click();
  await inspect(page, "tokens", "Nightly backup");
  await button(page, "New token").click();
  await inspect(page, "new-token", "Only in folder");
});

test("shares and drops are accessible and fit, in every state", async ({ server, page, sample }) => {
  await server.put("photos/harbour at dawn.jpg", Buffer.alloc(3.4e6));
  await server.put(`photos/raw/${"a_long_name_".repeat(6)}.dng`, "1");
  const share = await server.create("links", {
    kind: "share",
    name: "photos/harbour at dawn.jpg",
    password: "p",
    expires_in: 86400,
    max_downloads: 3,
  });
  await page.goto(share.url);
  await page.getByLabel("Password").fill("wrong");
  await button(page, "Open").click();
  await inspect(page, "password", "Try again");
  await page.getByLabel("Password").fill("p");
  await button(page, "Open").click();
  await inspect(page, "share", "3 downloads left");
  await server.request("DELETE", `links/${share.id}`);
  await page.reload();
  await inspect(page, "expired", "This link has expired");
  await page.goto((await server.create("links", { kind: "share", name: "photos/" })).url);
  await inspect(page, "folder", "In this folder");

  await page.goto(
    (await server.create("links", { kind: "drop", label: "Wedding photos", max_size: 1 << 30, max_files: 500, expires_in: 86400 })).url,
  );
  await choose(page, [(await sample("first dance.mp4", 3.1e6)).path, (await sample("cake.jpg", 9e5)).path]);
  await inspect(page, "drop", "498 files left");
});
