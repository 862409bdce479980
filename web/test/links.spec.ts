import { lanName } from "./chromium.mjs";
import { button, choose, download, durable, expect, expectSameBytes, MiB, region, test } from "./fixtures.ts";

test("a share asks for its password, works without script, and says when it is used up", async ({ server, page, browser, sample }) => {
  const { bytes } = await sample("plan.pdf", MiB);
  await server.put("plan.pdf", bytes);
  await page.goto(server.link);
  await button(page, "Share plan.pdf").click();
  await page.getByLabel("Expires after").selectOption("1 day");
  await page.getByLabel("Download limit").fill("1");
  await page.getByLabel("Password").fill("sésame 100%");
  await button(page, "Create link").click();
  await expect(page.getByRole("img", { name: "QR code" })).toBeVisible();
  await expect(page.getByRole("dialog")).toContainText("Expires in 24 h · 1 download · Needs its password");
  const url = await page.getByRole("dialog").locator("code").innerText();

  const guest = await browser.newPage({ javaScriptEnabled: false });
  await guest.goto(url);
  expect(await guest.content()).not.toContain("plan.pdf");
  await guest.getByLabel("Password").fill("wrong");
  await button(guest, "Open").click();
  await expect(guest.getByRole("alert")).toContainText("not this link’s password");
  await guest.getByLabel("Password").fill("sésame 100%");
  await button(guest, "Open").click();
  const [file] = await server.list("files");
  for (const text of [
    "plan.pdf",
    "1 MiB",
    "Expires",
    "1 download left",
    `${file?.blake3}`,
    `curl -fLOJ -u guest ${url}/plan.pdf`,
    `haul get ${url}`,
  ]) {
    await expect(guest.getByRole("main")).toContainText(text);
  }
  expectSameBytes((await download(guest.getByRole("link", { name: "Download" }))).bytes, bytes);
  await expect(async () => {
    await guest.reload();
    expect(await guest.getByRole("heading").innerText()).toBe("This link is used up");
  }).toPass({ timeout: 30_000 });
  await guest.close();
});

test("a shared folder shows names as text, and a revoked link says that it has ended", async ({ server, page }) => {
  const name = "sub/<img src=x onerror=alert(1)> 50% #2?.html";
  await server.put(`docs/${name}`, "inside");
  await page.goto(server.link);
  await button(page, `Share docs/${name}`).click();
  await page.getByLabel("What to share").selectOption("The whole folder docs/");
  await button(page, "Create link").click();
  const url = await page.getByRole("dialog").locator("code").innerText();
  await page.goto(url);
  expect(String((await download(page.getByRole("link", { name: `Download ${name}` }))).bytes)).toBe("inside");
  expect((await download(page.getByRole("link", { name: "Download all" }))).name).toBe("docs.zip");

  await page.goto(`${server.url}/#links`);
  await button(page, "Revoke docs/").click();
  await button(page.getByRole("dialog"), "Revoke").click();
  await expect(page.getByRole("heading", { name: "No links yet" })).toBeVisible();
  await page.goto(url);
  await expect(page.getByRole("heading")).toHaveText("This link has expired");
});

test("a drop with a password resumes, keeps its limits, and gives a receipt", async ({ home: page, server, front, sample }) => {
  await page.getByRole("link", { name: "Links" }).click();
  await button(page, "New drop").click();
  await page.getByLabel("Title").fill("<b>Scans</b>");
  await page.getByLabel("Into folder").fill("inbox/");
  await page.getByLabel("Password").fill("pässword");
  await page.getByLabel("Size limit").fill("lots");
  await button(page, "Create link").click();
  await expect(page.getByRole("alert")).toContainText("“lots” is not a size");
  await page.getByLabel("Size limit").fill("10 MiB");
  await button(page, "Create link").click();
  await page.goto((await page.getByRole("dialog").locator("code").innerText()).replace("127.0.0.1", lanName));

  async function unlock(password: string) {
    await page.getByLabel("Password").fill(password);
    await button(page, "Open").click();
  }
  await unlock("wrong");
  await expect(page.getByRole("alert")).toContainText("not this link's password");
  await unlock("pässword");
  await expect(page.getByRole("heading", { level: 1 })).toHaveText("<b>Scans</b>");
  await expect(page.getByRole("list", { name: "Limits" })).toContainText("10 MiB left");

  const { path, bytes } = await sample("scan.tiff", 8 * MiB);
  front.stallAfter(5 * MiB);
  await choose(page, path);
  await durable(server, 4 * MiB);
  await expect(region(page, "Receipt")).toBeHidden();
  await page.reload();
  front.cut();
  front.uploaded = 0;
  await unlock("pässword");
  await choose(page, path, "Continue scan.tiff");
  await expect(region(page, "Receipt")).toContainText("1 file received");
  expect(front.uploaded).toBeLessThan(4.2 * MiB);
  expectSameBytes(await server.get("inbox/scan.tiff"), bytes);
  const [file] = await server.list("files");
  expect(String((await download(button(page, "Save receipt"))).bytes)).toContain(`BLAKE3 ${file?.blake3}`);

  await expect(page.getByRole("list", { name: "Limits" })).toContainText("2 MiB left");
  await choose(page, (await sample("too much.tiff", 3 * MiB)).path);
  await expect(page.getByRole("heading", { name: "1 file could not be uploaded" })).toBeVisible();
  expect(await server.list("files")).toHaveLength(1);
});
