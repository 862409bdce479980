import { useEffect, useState } from "preact/hooks";
import { Alert } from "../components/Alert.tsx";
import { Brand } from "../components/Brand.tsx";
import { Toasts } from "../components/Toasts.tsx";
import { type Credential, codeOf } from "../page/api.ts";
import { useStore } from "../page/hooks.ts";
import type { DropView } from "../page/model.ts";
import { DropZone } from "../queue/DropZone.tsx";
import { UnfinishedList } from "../queue/UnfinishedList.tsx";
import { UploadList } from "../queue/UploadList.tsx";
import { useQueue } from "../queue/useQueue.ts";
import { Limits } from "./Limits.tsx";
import { Receipt } from "./Receipt.tsx";

export interface OpenDrop extends Credential {
  id: string;
  url: string;
  view: DropView;
  /** Gets the view as it is now. */
  look: () => Promise<DropView>;
}

const SETTLE_MS = 200;

export function Drop({ id, token, password, url, view: first, look }: OpenDrop) {
  const queue = useQueue(id, token, password);
  useStore(queue);
  const [view, setView] = useState(first);
  const [ended, setEnded] = useState(false);
  useEffect(() => {
    let timer: ReturnType<typeof setTimeout>;
    return queue.settled.subscribe(() => {
      clearTimeout(timer);
      timer = setTimeout(() => look().then(setView, (error) => setEnded(codeOf(error) === "expired")), SETTLE_MS);
    });
  }, [queue, look]);

  // An unfinished upload holds its room, and may yet be picked again.
  const full = (view.files_left === 0 || view.bytes_left === 0) && !queue.busy && queue.unfinished.records.length === 0;
  return (
    <main class="solo wide">
      <Brand />
      <div class="card sheet">
        <div class="lead">
          <h1>{view.label || "Send files"}</h1>
          <p>Your files go to whoever gave you this link. Others who have it cannot see them.</p>
          <Limits view={view} />
        </div>
        {ended || full ? (
          <Alert mild text={`This link ${ended ? "has expired" : "is full"}. To send more, ask whoever gave it to you for a new one.`} />
        ) : (
          <DropZone onFiles={(picks) => queue.add(picks)} />
        )}
      </div>
      <UnfinishedList queue={queue} />
      <UploadList queue={queue} hideDone />
      <Receipt queue={queue} title={view.label || new URL(url).host} />
      <Toasts />
    </main>
  );
}
