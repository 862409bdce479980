// The server renders a share's page whole. This adds only what needs a browser.
import { copyFrom } from "../page/clipboard.ts";
import { formatDate } from "../page/format.ts";

for (const time of document.querySelectorAll("time")) time.textContent = formatDate(time.dateTime);

for (const button of document.querySelectorAll<HTMLElement>("[data-copy]")) {
  const code = button.previousElementSibling;
  const label = button.querySelector("span");
  if (!code || !label) continue;
  button.hidden = false;
  button.addEventListener("click", async () => {
    label.textContent = (await copyFrom(code)) ? "Copied" : "Press Ctrl+C";
    setTimeout(() => label.replaceChildren("Copy"), 2000);
  });
}
