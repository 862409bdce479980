import type { FileInfo, Range } from "../camp/types.ts";

/** What the page tells the upload Worker. Resume also tries a failed upload again. */
export type ToWorker =
  | { type: "configure"; url: string; token: string; password?: string }
  | {
      type: "add";
      id: string;
      file: File;
      name: string;
      /** With the name, it finds the unfinished upload again. Through a drop it must be unguessable. */
      key: string;
      /** The transfer of an earlier attempt, which is deleted if this one cannot resume it. */
      earlier?: string | undefined;
    }
  | { type: "pause" | "resume" | "cancel"; id: string };

/** The uploads that have changed. */
export interface FromWorker {
  type: "state";
  uploads: UploadState[];
}

/** An upload is `waiting` between tries, and `done` only once the server has committed it. */
export type Phase = "queued" | "connecting" | "sending" | "verifying" | "waiting" | "paused" | "done" | "failed" | "canceled";

export interface UploadState {
  id: string;
  phase: Phase;
  size: number;
  /** What has left this browser, now or earlier. It includes durable. */
  sent: Range[];
  durable: Range[];
  /** The bytes sent since the file was added. */
  transferred: number;
  transfer?: string;
  transport: "camp" | "tus";
  file?: FileInfo;
  error?: { code: string; message: string };
  notice?: string;
}
