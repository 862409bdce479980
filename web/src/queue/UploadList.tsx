import { useState } from "preact/hooks";
import { Alert } from "../components/Alert.tsx";
import { Button, IconButton } from "../components/Button.tsx";
import { Confirm } from "../components/Confirm.tsx";
import { FIRST_ROWS, Rows } from "../components/Rows.tsx";
import { count, formatSize } from "../page/format.ts";
import { useStore } from "../page/hooks.ts";
import { describeAll, headline } from "./describe.ts";
import { isDone, isFailed, isMoving, isStopped, type Queue, totalOf, type Upload } from "./queue.ts";
import { UploadRow } from "./UploadRow.tsx";

/** Cancelling asks first if it would throw away more than this. */
const WORTH_ASKING = 64 << 20;

const urgency = (upload: Upload) => (isFailed(upload) ? 2 : isDone(upload) ? 0 : 1);

export function UploadList({ queue, hideDone }: { queue: Queue; hideDone?: boolean }) {
  useStore(queue);
  const [canceling, setCanceling] = useState<Upload[]>();
  const { uploads } = queue;
  const open = uploads.filter((upload) => !isDone(upload));
  const listed = hideDone ? open : uploads;
  if (queue.broken)
    return <Alert text="The part of this page that uploads has stopped, or did not load. Reload the page; what was sent is kept." />;
  if (listed.length === 0) return null;

  const cancel = (chosen: Upload[]) =>
    chosen.length > 1 || totalOf(chosen).sent > WORTH_ASKING ? setCanceling(chosen) : queue.steer("cancel", chosen);
  const moving = open.filter(isMoving);
  const [order, control] =
    moving.length > 0
      ? (["pause", { icon: "pause", label: "Pause all" }] as const)
      : (["resume", { icon: "play", label: "Resume all" }] as const);
  return (
    <section class="card" aria-label="Uploads" tabIndex={-1}>
      <div class="bar">
        <div>
          <h2 aria-live="polite">{headline(uploads)}</h2>
          {uploads.length > 1 && <p class="facts">{describeAll(uploads, queue.rate.perSecond)}</p>}
        </div>
        <div class="actions">
          {open.length === 0 && (
            <Button kind="quiet" onClick={() => queue.clearDone()}>
              Clear
            </Button>
          )}
          {open.length > 1 && (
            <IconButton {...control} onClick={() => queue.steer(order, order === "pause" ? moving : open.filter(isStopped))} />
          )}
          {open.length > 1 && <IconButton icon="close" label="Cancel all" onClick={() => cancel(open)} />}
        </div>
      </div>
      <Rows items={listed.length > FIRST_ROWS ? listed.toSorted((a, b) => urgency(b) - urgency(a)) : listed}>
        {(upload) => <UploadRow key={upload.id} queue={queue} upload={upload} onCancel={() => cancel([upload])} />}
      </Rows>
      {canceling && (
        <Confirm
          title={`Stop ${count(canceling.length, "upload")} for good?`}
          action="Stop and discard"
          onConfirm={() => queue.steer("cancel", canceling)}
          onClose={() => setCanceling(undefined)}
        >
          {`The ${formatSize(totalOf(canceling).sent)} sent so far will be thrown away. To keep that, pause instead.`}
        </Confirm>
      )}
    </section>
  );
}
