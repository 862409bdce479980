import { useEffect, useRef, useState } from "preact/hooks";
import { copyFrom } from "../page/clipboard.ts";
import { Button } from "./Button.tsx";

export function Copy({ text, subject }: { text: string; subject: string }) {
  const code = useRef<HTMLElement>(null);
  const [copied, setCopied] = useState<boolean>();
  useEffect(() => {
    const timer = copied ? setTimeout(() => setCopied(undefined), 2000) : undefined;
    return () => clearTimeout(timer);
  }, [copied]);
  return (
    <div class="copy">
      <code ref={code}>{text}</code>
      <Button
        kind="primary"
        icon={copied ? "check" : "copy"}
        subject={subject}
        onClick={() => code.current && copyFrom(code.current).then(setCopied)}
      >
        <span aria-live="polite">{copied === undefined ? "Copy" : copied ? "Copied" : "Press Ctrl+C"}</span>
      </Button>
    </div>
  );
}
