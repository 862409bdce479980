import { Icon } from "./Icon.tsx";

/** Shows a problem, or nothing if there is none. */
export function Alert({ text, mild }: { text: string | false | undefined; mild?: boolean }) {
  if (!text) return null;
  return (
    <p class={mild ? "alert warn" : "alert"} role={mild ? "status" : "alert"}>
      <Icon name="alert" />
      {text}
    </p>
  );
}
