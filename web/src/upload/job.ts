import type { Range } from "../camp/types.ts";
import { Content } from "./content.ts";
import type { UploadState } from "./messages.ts";
import { merge } from "./ranges.ts";

export const changedNotice = "The file had changed since the earlier attempt, so what was sent then was sent again.";

/** One file in the queue, and what lasts of its upload from one try to the next. */
export class Job {
  readonly file: File;
  readonly name: string;
  readonly key: string;
  readonly state: UploadState;
  /** What this Job itself has sent, and so is known to be from this state of the file. */
  own: Range[] = [];
  /** The transfer of an earlier attempt, perhaps over the other transport. */
  earlier: string | undefined;
  /** A cancel that came while the Job ran. It counts once that has stopped, unless the file was committed. */
  canceling = false;
  /** Is there while the Job runs. */
  running: AbortController | undefined;

  readonly #changed: (job: Job) => void;
  #content: Content | undefined;

  constructor(id: string, file: File, name: string, key: string, changed: (job: Job) => void) {
    this.file = file;
    this.name = name;
    this.key = key;
    this.#changed = changed;
    this.state = { id, phase: "queued", size: file.size, sent: [], durable: [], transferred: 0, transport: "camp" };
    changed(this);
  }

  /** It is made when first needed, since a folder can queue thousands of files and each hasher takes memory. */
  get content(): Content {
    this.#content ??= new Content(this.file);
    return this.#content;
  }

  /** Frees the memory of a Job that has stopped. One that may go on keeps its hash so far. */
  rest(): void {
    this.#content?.rest();
    if (this.state.phase === "done" || this.state.phase === "canceled") this.#content = undefined;
  }

  update(change: Partial<UploadState>): void {
    Object.assign(this.state, change);
    this.#changed(this);
  }

  /** Notes the start of a try, with what the server has. */
  begin(transfer: string, durable: Range[]): void {
    delete this.state.error;
    this.update({ phase: "sending", transfer, durable, sent: durable });
  }

  noteSent(start: number, end: number): void {
    this.own = merge([...this.own, [start, end]]);
    this.update({ sent: merge([...this.state.sent, [start, end]]), transferred: this.state.transferred + end - start });
  }

  /** The mtime in seconds, unless the file claims one that no calendar has. */
  get mtime(): number | undefined {
    const seconds = this.file.lastModified / 1000;
    return Math.abs(seconds) < 6e10 ? seconds : undefined;
  }
}

/** Returns what promise does, unless the signal fires first. */
export function unlessAborted<T>(promise: Promise<T>, signal: AbortSignal): Promise<T> {
  return new Promise((resolve, reject) => {
    const abort = () => reject(signal.reason);
    if (signal.aborted) abort();
    signal.addEventListener("abort", abort);
    promise.then(resolve, reject).finally(() => signal.removeEventListener("abort", abort));
  });
}
