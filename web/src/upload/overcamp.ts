import type { Connection } from "../camp/connection.ts";
import { HaulError } from "../camp/errors.ts";
import type { FileInfo, Range } from "../camp/types.ts";
import type { Job } from "./job.ts";
import { changedNotice, unlessAborted } from "./job.ts";
import { gaps, merge } from "./ranges.ts";

interface PutResult {
  transfer: string;
  missing: Range[];
  file?: FileInfo;
}

/** Makes one try at an upload, as a TX_PULL: the server fetches what it lacks, at its own pace. */
export async function uploadOverCamp(connection: Connection, job: Job, signal: AbortSignal): Promise<FileInfo> {
  const { content, file } = job;
  const stored = await send(connection, job, signal);
  signal.throwIfAborted();
  job.update({ phase: "verifying" });
  const blake3 = await content.digest(signal);
  if (stored) {
    // Only the answer to the commit was lost, unless another tab got there with other content.
    if (stored.blake3 === blake3) return stored;
    throw new HaulError("superseded", "another upload of this name finished first; send this one again");
  }
  const { transfer } = job.state;
  try {
    // A commit cannot be taken back, so from here on a pause or a cancel comes too late.
    signal.throwIfAborted();
    return (await connection.request<{ file: FileInfo }>("commit", { transfer, blake3 })).file;
  } catch (error) {
    if (!(error instanceof HaulError)) throw error;
    if (error.code === "incomplete") throw new HaulError(error.code, "the server lacks some of the file", true);
    const earlier = gaps(job.own, file.size);
    if (error.code !== "digest_mismatch" || earlier.length === 0) throw error;
    await connection.request("discard", { transfer, ranges: earlier });
    job.update({ notice: changedNotice });
    return uploadOverCamp(connection, job, signal);
  }
}

/** Sends what the server lacks. It returns the file if the transfer was committed before. */
async function send(connection: Connection, job: Job, signal: AbortSignal): Promise<FileInfo | undefined> {
  const { content, file, name, key, mtime } = job;
  const offer = connection.offer();
  const cancel = () => offer.cancel(signal.reason as Error);
  signal.addEventListener("abort", cancel);
  const stopListening = connection.onEvent(({ event, tx, ranges }) => {
    if (event === "durable" && tx === offer.tx && ranges) job.update({ durable: ranges, sent: merge([...job.state.sent, ...ranges]) });
  });
  try {
    signal.throwIfAborted();
    // The answer is awaited even after an abort, since a cancel needs the transfer's id.
    const put = await connection.request<PutResult>("put", {
      tx: offer.tx,
      transfer: job.state.transfer,
      name,
      size: file.size,
      key,
      mtime,
    });
    if (put.file) return put.file;
    const present = gaps(put.missing, file.size);
    job.state.transfer = put.transfer;
    signal.throwIfAborted();
    job.begin(put.transfer, present);
    if (present.length > 0 && job.own.length === 0) content.digest(signal).catch(() => undefined); // it fails again when it is needed
    const source = { size: file.size, read: content.read.bind(content), sent: job.noteSent.bind(job) };
    await unlessAborted(offer.serve(name, source), signal);
    return undefined;
  } catch (error) {
    // A transfer that has expired or was aborted elsewhere can only start anew.
    if (error instanceof HaulError && error.code === "not_found" && job.state.transfer) {
      delete job.state.transfer;
      job.own = [];
      throw new HaulError(error.code, "the server no longer has what was sent before", true);
    }
    throw error;
  } finally {
    offer.cancel(new HaulError("canceled", "the upload has ended"));
    signal.removeEventListener("abort", cancel);
    stopListening();
  }
}
