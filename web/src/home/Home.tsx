import { useEffect } from "preact/hooks";
import { Toasts } from "../components/Toasts.tsx";
import { DropZone } from "../queue/DropZone.tsx";
import { UnfinishedList } from "../queue/UnfinishedList.tsx";
import { UploadList } from "../queue/UploadList.tsx";
import { useQueue } from "../queue/useQueue.ts";
import { Header } from "./Header.tsx";
import { keepLive } from "./live.ts";
import { useSession } from "./session.ts";
import { Tabs } from "./Tabs.tsx";

export function Home({ onSignOut }: { onSignOut: () => void }) {
  const session = useSession();
  const queue = useQueue(session.identity.id, session.token);
  useEffect(() => keepLive(session), [session]);
  useEffect(() => queue.settled.subscribe(() => session.changed()), [queue, session]);
  return (
    <>
      <Header queue={queue} onSignOut={onSignOut} />
      <main class="page">
        <h1 class="unseen">Haul</h1>
        {session.may("write") && (
          <>
            <DropZone onFiles={(picks) => queue.add(picks, session.prefix)} />
            <UnfinishedList queue={queue} />
            <UploadList queue={queue} />
          </>
        )}
        <Tabs />
        <Toasts />
      </main>
    </>
  );
}
