import { defineConfig } from "@playwright/test";
import { chromiumFlags, findChromium } from "./test/chromium.mjs";

export default defineConfig({
  testDir: "test",
  globalSetup: "./test/setup.ts",
  forbidOnly: true,
  workers: 1,
  reporter: "list",
  timeout: 120_000,
  expect: { timeout: 30_000 },
  use: {
    actionTimeout: 30_000,
    locale: "en-GB",
    launchOptions: { executablePath: findChromium(), args: chromiumFlags },
  },
});
