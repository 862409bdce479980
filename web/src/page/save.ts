/** Hands an address on this origin to the browser's download manager, without leaving the page. */
export function save(href: string, name = ""): void {
  Object.assign(document.createElement("a"), { href, download: name }).click();
}
