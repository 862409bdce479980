import type { ComponentChildren } from "preact";
import { Icon, type IconName } from "./Icon.tsx";

interface Props {
  kind?: "primary" | "primary large" | "danger" | "quiet";
  icon?: IconName;
  /** What a screen reader adds to the button's text, such as the name of its row. */
  subject?: string;
  /** Unlike the attribute, this keeps the focus on the button. */
  disabled?: boolean;
  /** Without it, the button submits its form. */
  onClick?: () => void;
  children: ComponentChildren;
}

export function Button({ kind, icon, subject, disabled, onClick, children }: Props) {
  return (
    <button
      type={onClick ? "button" : "submit"}
      class={`button ${kind ?? ""}`}
      aria-disabled={disabled}
      onClick={() => disabled || onClick?.()}
    >
      {icon && <Icon name={icon} />}
      {children}
      {subject && <span class="unseen"> {subject}</span>}
    </button>
  );
}

export function IconButton({ icon, label, subject, onClick }: { icon: IconName; label: string; subject?: string; onClick: () => void }) {
  return (
    <button type="button" class="button quiet square" title={label} aria-label={subject ? `${label} ${subject}` : label} onClick={onClick}>
      <Icon name={icon} />
    </button>
  );
}
