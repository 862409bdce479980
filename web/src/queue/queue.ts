import { base, type Credential } from "../page/api.ts";
import { Store } from "../page/hooks.ts";
import { covered } from "../page/ranges.ts";
import { recall, remember } from "../page/storage.ts";
import type { FromWorker, Phase, ToWorker, UploadState } from "../upload/messages.ts";
import type { Pick } from "./picks.ts";
import { Rate } from "./rate.ts";
import { type Leftover, MAX_LEFTOVERS, Unfinished } from "./unfinished.ts";

export interface Upload extends Pick {
  id: string;
  state: UploadState;
  rate: Rate;
  /** The page's own, where the worker has none. */
  notice?: string;
}

const is =
  (...phases: Phase[]) =>
  (upload: Upload) =>
    phases.includes(upload.state.phase);
export const isDone = is("done");
export const isFailed = is("failed");
export const isStopped = is("paused", "failed");
export const isMoving = is("queued", "connecting", "sending", "verifying", "waiting");

/** The secret by which the server finds this browser's unfinished upload of a name. */
function browserKey(): string {
  const random = () => Array.from(crypto.getRandomValues(new Uint8Array(16)), (byte) => byte.toString(16).padStart(2, "0")).join("");
  const key = recall<string>("key") ?? random();
  remember("key", key);
  return key;
}

/** The page's side of the upload Worker: what was added, and how each stands. */
export class Queue extends Store {
  readonly unfinished: Unfinished;
  /** Changes when an upload has ended, and so the server's lists and limits have too. */
  readonly settled = new Store();
  readonly rate = new Rate();
  /** Is set if the Worker does not run. */
  broken = false;

  private readonly byId = new Map<string, Upload>();
  private readonly names = new Set<string>();
  private readonly worker = new Worker(`${base}assets/worker.js`, { type: "module" });
  private readonly ticker = setInterval(() => this.busy && this.receive([]), 1000); // so that the rate of a stall falls
  private lastId = 0;
  private transferred = 0;

  constructor(owner: string, credential: Credential) {
    super();
    this.unfinished = new Unfinished(owner, credential);
    this.unfinished.check().then(() => this.changed());
    this.worker.onmessage = ({ data }: MessageEvent<FromWorker>) => this.receive(data.uploads);
    this.worker.onerror = () => {
      this.broken = true;
      this.changed();
    };
    this.post({ type: "configure", url: base, ...credential });
  }

  get uploads(): Upload[] {
    return [...this.byId.values()];
  }

  get busy(): boolean {
    return this.uploads.some(isMoving);
  }

  close(): void {
    clearInterval(this.ticker);
    this.worker.terminate();
  }

  add(picks: Pick[], prefix = ""): void {
    const key = browserKey();
    const open = new Map(this.uploads.filter((upload) => !isDone(upload)).map((upload) => [upload.name, upload]));
    for (const { file, name: own } of picks) {
      const name = prefix + own;
      const twin = open.get(name);
      if (twin && isMoving(twin) && twin.file.size === file.size && twin.file.lastModified === file.lastModified) continue;
      // A stopped upload gives way, since its File may no longer be readable. The key finds its transfer.
      const earlier = twin && isStopped(twin) && this.byId.delete(twin.id) ? leftoverOf(twin) : this.unfinished.take(name);
      this.start({ file, name }, key, earlier);
    }
    this.receive([]);
  }

  private start({ file, name }: Pick, key: string, earlier: Leftover | undefined): void {
    const id = String(++this.lastId);
    const state: UploadState = { id, phase: "queued", size: file.size, sent: [], durable: [], transferred: 0, transport: "camp" };
    const upload: Upload = { id, file, name, state, rate: new Rate() };
    this.byId.set(id, upload);
    this.names.add(name);
    const post = () => this.post({ type: "add", id, file, name, key, earlier: earlier?.transfer });
    if (earlier?.transfer && earlier.size !== file.size) {
      upload.notice = "The file’s size had changed since the earlier attempt, so it is sent from the start.";
      this.unfinished.discard(earlier).then(post, post); // first, since it holds room that this one may need
    } else {
      post();
    }
  }

  steer(type: "pause" | "resume" | "cancel", uploads: Upload[]): void {
    for (const { id } of uploads) this.post({ type, id });
  }

  clearDone(): void {
    for (const { id } of this.uploads.filter(isDone)) this.byId.delete(id);
    this.changed();
  }

  async discard(records: Leftover[]): Promise<void> {
    try {
      for (const record of records) await this.unfinished.discard(record);
    } finally {
      this.changed();
      this.settled.changed();
    }
  }

  private post(message: ToWorker): void {
    this.worker.postMessage(message);
  }

  private receive(states: UploadState[]): void {
    for (const state of states) {
      const upload = this.byId.get(state.id);
      if (!upload) continue;
      this.transferred += state.transferred - upload.state.transferred;
      upload.state = state;
      if (state.phase !== "sending") upload.rate.reset();
      if (state.phase === "canceled") this.byId.delete(state.id);
    }
    const open = this.uploads.filter((upload) => !isDone(upload));
    for (const { rate, state } of open.filter(is("sending"))) rate.note(state.transferred);
    if (open.some(isMoving)) this.rate.note(this.transferred);
    else this.rate.reset();
    const resumable = open.filter((upload) => upload.state.transfer || !isFailed(upload));
    this.unfinished.store(this.names, resumable.slice(0, MAX_LEFTOVERS).map(leftoverOf));
    this.changed();
    if (states.some(({ phase }) => phase === "done" || phase === "canceled")) this.settled.changed();
  }
}

const leftoverOf = ({ name, state: { size, transfer, durable } }: Upload): Leftover => ({ name, size, transfer, durable });

/** Sums the sizes of uploads, and what has been sent of them. */
export function totalOf(uploads: Upload[]): { size: number; sent: number } {
  const sum = (bytes: (state: UploadState) => number) => uploads.reduce((total, { state }) => total + bytes(state), 0);
  return { size: sum(({ size }) => size), sent: sum(({ sent }) => covered(sent)) };
}
