import { sentence } from "../page/api.ts";
import { Store, useStore } from "../page/hooks.ts";
import { IconButton } from "./Button.tsx";
import { Icon } from "./Icon.tsx";

const store = new Store();
let current: { text: string; bad: boolean } | undefined;

function show(toast: typeof current) {
  current = toast;
  store.changed();
}

/** Confirms an action, for a few seconds. */
export function announce(text: string): void {
  const toast = { text, bad: false };
  show(toast);
  setTimeout(() => current === toast && show(undefined), 4000);
}

/** Reports a failure that has no place of its own on the page, until it is dismissed. */
export const complain = (cause: unknown) => show({ text: sentence(cause), bad: true });

export function Toasts() {
  useStore(store);
  return (
    <div class="toasts" role="status">
      {current && (
        <div class={current.bad ? "toast bad" : "toast"}>
          <Icon name={current.bad ? "alert" : "check"} />
          <p>{current.text}</p>
          <IconButton icon="close" label="Dismiss" onClick={() => show(undefined)} />
        </div>
      )}
    </div>
  );
}
