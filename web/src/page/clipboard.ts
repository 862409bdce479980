/**
 * Copies the text of an element, and says whether that worked. Plain HTTP has no clipboard API, so the
 * text is selected first: the older command copies that, and failing all the user can.
 */
export async function copyFrom(element: Element): Promise<boolean> {
  getSelection()?.selectAllChildren(element);
  try {
    await navigator.clipboard.writeText(element.textContent ?? "");
  } catch {
    if (!document.execCommand("copy")) return false;
  }
  getSelection()?.removeAllRanges();
  return true;
}
