import { useId, useLayoutEffect, useRef, useState } from "preact/hooks";

interface Props {
  label: string;
  name: string;
  type?: "text" | "password" | "number";
  placeholder?: string;
  autocomplete?: string;
  /** The only field of a page: it is required, and takes the focus. */
  sole?: boolean;
}

export function Field({ label, type = "text", autocomplete = "off", sole, ...rest }: Props) {
  const id = useId();
  const input = useRef<HTMLInputElement>(null);
  useLayoutEffect(() => {
    if (sole) input.current?.focus();
  }, [sole]);
  const kind = type === "number" ? { type, min: 1, max: 1e9 } : type === "password" ? { type } : { type };
  return (
    <div class="field">
      <label for={id}>{label}</label>
      <input
        ref={input}
        id={id}
        class="input"
        autocomplete={autocomplete}
        autocapitalize="off"
        spellcheck={false}
        required={sole}
        {...kind}
        {...rest}
      />
    </div>
  );
}

interface ChoiceProps {
  label: string;
  name: string;
  /** Each is a value and its text. */
  options: [string | number, string][];
  initial: string | number;
}

export function Choice({ label, name, options, initial }: ChoiceProps) {
  const id = useId();
  const [chosen, choose] = useState(initial);
  return (
    <div class="field">
      <label for={id}>{label}</label>
      <select id={id} class="input" name={name} value={chosen} onChange={(event) => choose(event.currentTarget.value)}>
        {options.map(([value, text]) => (
          <option key={value} value={value}>
            {text}
          </option>
        ))}
      </select>
    </div>
  );
}
