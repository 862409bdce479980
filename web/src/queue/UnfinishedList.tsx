import { useState } from "preact/hooks";
import { Button, IconButton } from "../components/Button.tsx";
import { Confirm } from "../components/Confirm.tsx";
import { RangeMap } from "../components/RangeMap.tsx";
import { Row } from "../components/Row.tsx";
import { Rows } from "../components/Rows.tsx";
import { complain } from "../components/Toasts.tsx";
import { baseName, count, formatSize } from "../page/format.ts";
import { useStore } from "../page/hooks.ts";
import { covered } from "../page/ranges.ts";
import { FileButton } from "./FileButton.tsx";
import type { Pick } from "./picks.ts";
import type { Queue } from "./queue.ts";
import type { Leftover } from "./unfinished.ts";

/** What an earlier visit left unfinished. */
export function UnfinishedList({ queue }: { queue: Queue }) {
  useStore(queue);
  const [discarding, setDiscarding] = useState<Leftover[]>();
  const { records } = queue.unfinished;
  if (records.length === 0) return null;

  function resume({ name }: Leftover, [pick]: Pick[]) {
    if (pick?.name === baseName(name)) queue.add([{ file: pick.file, name }]);
    else if (pick) complain(`That is “${pick.name}”. To finish this upload, choose “${baseName(name)}”.`);
  }

  return (
    <section class="card" aria-label="Unfinished uploads" tabIndex={-1}>
      <div class="bar">
        <div>
          <h2>{count(records.length, "unfinished upload")}</h2>
          <p class="facts">Choose the same file or folder again. Only what is missing is sent.</p>
        </div>
        {records.length > 1 && (
          <Button kind="quiet" onClick={() => setDiscarding(records)}>
            Discard all
          </Button>
        )}
      </div>
      <Rows items={records}>
        {(record) => {
          const { name, size, durable } = record;
          return (
            <Row
              key={name}
              look={{ icon: "clock", tone: "warn" }}
              name={name}
              facts={`${formatSize(covered(durable))} of ${formatSize(size)} sent`}
              below={<RangeMap name={name} size={size} durable={durable} idle />}
            >
              <FileButton takes="file" subject={name} onFiles={(picks) => resume(record, picks)}>
                Continue
              </FileButton>
              <IconButton icon="trash" label="Discard" subject={name} onClick={() => setDiscarding([record])} />
            </Row>
          );
        }}
      </Rows>
      {discarding && (
        <Confirm
          title={`Discard ${count(discarding.length, "unfinished upload")}?`}
          action="Discard"
          onConfirm={() => queue.discard(discarding)}
          onClose={() => setDiscarding(undefined)}
        >
          What was sent is deleted from the server, and would have to be sent again.
        </Confirm>
      )}
    </section>
  );
}
