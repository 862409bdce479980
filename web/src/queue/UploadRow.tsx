import { Alert } from "../components/Alert.tsx";
import { IconButton } from "../components/Button.tsx";
import { RangeMap } from "../components/RangeMap.tsx";
import { Row } from "../components/Row.tsx";
import { type Look, lookOf } from "../components/Tile.tsx";
import { sentence } from "../page/api.ts";
import type { Phase } from "../upload/messages.ts";
import { describeUpload } from "./describe.ts";
import { isDone, isFailed, isStopped, type Queue, type Upload } from "./queue.ts";

const LOOKS: Partial<Record<Phase, Look>> = {
  done: { icon: "check", tone: "good" },
  failed: { icon: "alert", tone: "bad" },
  waiting: { icon: "retry", tone: "warn" },
};

const CONTROLS = {
  moving: { icon: "pause", label: "Pause" },
  paused: { icon: "play", label: "Resume" },
  failed: { icon: "retry", label: "Retry" },
} as const;

export function UploadRow({ queue, upload, onCancel }: { queue: Queue; upload: Upload; onCancel: () => void }) {
  const { name, state } = upload;
  const { phase, size, sent, durable, error } = state;
  const mapped = !isDone(upload) && (sent.length > 0 || !(isFailed(upload) || phase === "queued"));
  const problem =
    error && (phase === "failed" ? sentence(error) : phase === "waiting" && `${sentence(error)} The upload carries on by itself.`);
  const notice = state.notice ?? upload.notice;
  const below = (mapped || problem || notice) && (
    <>
      {mapped && <RangeMap name={name} size={size} sent={sent} durable={durable} idle={isStopped(upload)} />}
      <Alert text={problem} mild={phase === "waiting"} />
      <Alert text={notice} mild />
    </>
  );
  return (
    <Row look={LOOKS[phase] ?? lookOf(name)} name={name} facts={describeUpload(upload)} below={below}>
      {!isDone(upload) && (
        <>
          <IconButton
            {...CONTROLS[phase === "paused" || phase === "failed" ? phase : "moving"]}
            subject={name}
            onClick={() => queue.steer(isStopped(upload) ? "resume" : "pause", [upload])}
          />
          <IconButton icon="close" label="Cancel" subject={name} onClick={onCancel} />
        </>
      )}
    </Row>
  );
}
