import { useState } from "preact/hooks";
import { IconButton } from "../components/Button.tsx";
import { Confirm } from "../components/Confirm.tsx";
import { Empty } from "../components/Empty.tsx";
import { RangeMap } from "../components/RangeMap.tsx";
import { Row } from "../components/Row.tsx";
import { facts, formatDate, formatExpiry, formatSize } from "../page/format.ts";
import type { Transfer } from "../page/model.ts";
import { gaps } from "../upload/ranges.ts";
import { PagedList } from "./PagedList.tsx";
import { useSession } from "./session.ts";

const describe = ({ direction, done, size, updated, expires }: Transfer) =>
  facts(
    `${formatSize(done)} of ${size < 0 ? "a stream" : formatSize(size)} ${direction}ed`,
    `Last moved ${formatDate(updated)}`,
    formatExpiry(expires),
  );

export function Transfers() {
  const session = useSession();
  const [discarding, setDiscarding] = useState<Transfer>();
  const empty = (
    <Empty icon="transfer" title="Nothing is unfinished">
      An upload or a download is listed here while it runs, and after an interruption.
    </Empty>
  );
  return (
    <>
      <div class="bar">
        <p class="hint">Unfinished transfers, from any device. Each resumes where it was started.</p>
      </div>
      <PagedList<Transfer> of="transfers" empty={empty}>
        {(transfer) => {
          const { id, name, size, missing, direction } = transfer;
          const map = size > 0 && <RangeMap name={name} size={size} durable={gaps(missing, size)} />;
          return (
            <Row key={id} look={{ icon: direction, tone: "accent" }} name={name} facts={describe(transfer)} below={map}>
              <IconButton icon="trash" label="Discard" subject={name} onClick={() => setDiscarding(transfer)} />
            </Row>
          );
        }}
      </PagedList>
      {discarding && (
        <Confirm
          title="Discard this transfer?"
          action="Discard"
          onConfirm={() => session.call("DELETE", `transfers/${discarding.id}`)}
          onClose={() => setDiscarding(undefined)}
        >
          {`The ${discarding.direction} of “${discarding.name}” stops, and would have to start again.`}
        </Confirm>
      )}
    </>
  );
}
