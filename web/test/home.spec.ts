import type { Locator } from "@playwright/test";
import { button, choose, expect, region, test, uploaded } from "./fixtures.ts";

test("the first start's link signs in and leaves the address bar, and a later log has no token", async ({ server, page }) => {
  await page.goto(server.link);
  await expect(button(page, "Sign out")).toBeVisible();
  expect(page.url()).toBe(`${server.url}/`);
  await page.reload();
  await button(page, "Sign out").click();
  await page.reload();
  await page.getByLabel("Token").fill("haul_wrong");
  await button(page, "Sign in").click();
  await expect(page.getByRole("alert")).toContainText("does not know this token");
  await server.kill();
  await server.start();
  expect(server.link).toBe(`${server.url}/`);
});

test("the list follows changes made elsewhere", async ({ home, server }) => {
  await server.put("news.txt", "1");
  await expect(region(home, "Files")).toContainText("news.txt");
  await server.request("DELETE", "files/news.txt");
  await expect(home.getByRole("heading", { name: "No files yet" })).toBeVisible();
});

test("a narrow token sees only what it may do, until it is revoked", async ({ home, server, browser, sample }) => {
  await server.put("private.txt", "1");
  await home.getByRole("link", { name: "Tokens" }).click();
  await button(home, "New token").click();
  await home.getByLabel("Label").fill("laptop");
  await home.getByLabel("Only in folder").fill("team");
  await button(home, "Create token").click();
  const token = await home.getByRole("dialog").locator("code").innerText();
  await button(home, "Close").click();

  const other = await browser.newPage();
  await other.goto(`${server.url}/#token=${token}`);
  await choose(other, (await sample("a.txt", 5)).path);
  await expect(region(other, "Files").locator(".name")).toHaveText(["team/a.txt"]);
  await expect(region(other, "Files").getByRole("button")).toHaveCount(1);
  await expect(other.getByRole("link")).toHaveText(["Files", "Transfers"]);
  await button(home, "Revoke laptop").click();
  await button(home.getByRole("dialog"), "Revoke").click();
  await expect(other.getByText("Your token has expired or was revoked")).toBeVisible();
  await other.close();
});

test("the keyboard alone signs in, uploads, shares and deletes", async ({ server, page, sample }) => {
  async function press(control: Locator) {
    await expect(control).toBeVisible();
    for (let tabs = 0; tabs < 20 && !(await control.evaluate((element) => element === document.activeElement)); tabs++) {
      await page.keyboard.press("Tab");
    }
    await expect(control).toBeFocused();
    await expect(control).toHaveCSS("outline-style", "solid");
    await page.keyboard.press("Enter");
  }
  await page.goto(server.url);
  await expect(page.getByLabel("Token")).toBeFocused();
  await page.keyboard.insertText(` ${server.token} `);
  await page.keyboard.press("Enter");
  const [chooser] = await Promise.all([page.waitForEvent("filechooser"), press(button(page, "Choose files"))]);
  await chooser.setFiles([(await sample("a.txt", 5)).path, (await sample("b.txt", 5)).path]);
  await uploaded(page, "2 files");
  await expect(button(page, "Share b.txt")).toBeVisible();
  await press(button(page, "Share a.txt"));
  await press(button(page, "Create link"));
  await expect(button(page, "Copy the link")).toBeFocused();
  await page.keyboard.press("Escape");
  await expect(button(page, "Share a.txt")).toBeFocused();
  await press(button(page, "Delete a.txt"));
  await press(button(page.getByRole("dialog"), "Delete"));
  await expect(button(page, "Download b.txt")).toBeFocused();
  expect((await server.list("files")).map(({ name }) => name)).toEqual(["b.txt"]);
});
