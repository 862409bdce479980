import { count, facts, formatSize, formatSpan } from "../page/format.ts";
import { isDone, isFailed, isMoving, totalOf, type Upload } from "./queue.ts";

function progress(uploads: Upload[]): string {
  const { size, sent } = totalOf(uploads);
  return `${formatSize(sent)} of ${formatSize(size)}`;
}

function pace(uploads: Upload[], perSecond: number): string {
  const { size, sent } = totalOf(uploads);
  return perSecond > 0 ? facts(`${formatSize(perSecond)}/s`, sent < size && `${formatSpan((size - sent) / perSecond)} left`) : "";
}

export function describeUpload(upload: Upload): string {
  const { phase, size, transferred, transport } = upload.state;
  switch (phase) {
    case "queued":
      return facts("Queued", formatSize(size));
    case "connecting":
      return facts("Connecting", formatSize(size));
    case "sending":
      return facts(progress([upload]), pace([upload], upload.rate.perSecond), transport === "tus" && "Without WebSocket");
    case "verifying":
      return facts("Verifying", formatSize(size));
    case "waiting":
      return facts("Reconnecting", progress([upload]));
    case "paused":
      return facts("Paused", progress([upload]));
    case "done":
      return facts("Done", formatSize(size), transferred < size && `Resumed, sending only ${formatSize(transferred)}`);
    case "failed":
    case "canceled":
      return facts("Not uploaded", formatSize(size));
  }
}

export function headline(uploads: Upload[]): string {
  const failed = uploads.filter(isFailed).length;
  if (uploads.some(isMoving)) return `Uploading ${count(uploads.length - failed, "file")}`;
  if (failed > 0) return `${count(failed, "file")} could not be uploaded`;
  return uploads.every(isDone) ? `${count(uploads.length, "file")} uploaded` : "Uploads paused";
}

export function describeAll(uploads: Upload[], perSecond: number): string {
  if (uploads.every(isDone)) return `${formatSize(totalOf(uploads).size)}, stored and verified`;
  const finished = `${uploads.filter(isDone).length} of ${uploads.length} finished`;
  return facts(uploads.length > 1 && finished, progress(uploads), pace(uploads.filter(isMoving), perSecond));
}
