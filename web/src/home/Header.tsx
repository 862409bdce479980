import { useState } from "preact/hooks";
import { Brand } from "../components/Brand.tsx";
import { Button } from "../components/Button.tsx";
import { Confirm } from "../components/Confirm.tsx";
import { facts, formatSize } from "../page/format.ts";
import type { Identity } from "../page/model.ts";
import type { Queue } from "../queue/queue.ts";
import { useSession } from "./session.ts";
import { useFetched } from "./useFetched.ts";

export function Header({ queue, onSignOut }: { queue: Queue; onSignOut: () => void }) {
  const session = useSession();
  const { prefix, quota, used = 0 } = useFetched<Identity>("whoami").value ?? session.identity;
  const [asking, setAsking] = useState(false);
  return (
    <header class="top">
      <Brand />
      <p class="hint">{facts(quota && `${formatSize(used)} of ${formatSize(quota)} used`, prefix)}</p>
      <Button kind="quiet" icon="out" onClick={() => (queue.busy ? setAsking(true) : onSignOut())}>
        Sign out
      </Button>
      {asking && (
        <Confirm title="Stop uploading, and sign out?" action="Sign out" onConfirm={onSignOut} onClose={() => setAsking(false)}>
          What has been sent is kept. Sign in and choose the files again to finish.
        </Confirm>
      )}
    </header>
  );
}
