import type { ComponentChildren } from "preact";
import { useTask } from "../page/hooks.ts";
import { Alert } from "./Alert.tsx";
import { Button } from "./Button.tsx";

interface Props {
  action: string;
  dangerous?: boolean;
  /** What this throws is shown in the form. */
  onSubmit: (values: FormData) => unknown;
  onCancel?: () => void;
  children: ComponentChildren;
}

export function Form({ action, dangerous, onSubmit, onCancel, children }: Props) {
  const { busy, error, run } = useTask();
  return (
    <form
      class="form"
      onSubmit={(event) => {
        event.preventDefault();
        const values = new FormData(event.currentTarget);
        run(() => onSubmit(values));
      }}
    >
      {children}
      <Alert text={error} />
      <div class="buttons">
        {onCancel && <Button onClick={onCancel}>Cancel</Button>}
        <Button kind={dangerous ? "danger" : onCancel ? "primary" : "primary large"} disabled={busy}>
          {action}
        </Button>
      </div>
    </form>
  );
}

export const textOf = (values: FormData, name: string) => String(values.get(name) ?? "");
