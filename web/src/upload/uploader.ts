import type { Connection } from "../camp/connection.ts";
import { connect } from "../camp/connection.ts";
import { HaulError } from "../camp/errors.ts";
import type { Target } from "../camp/http.ts";
import { send } from "../camp/http.ts";
import type { FileInfo } from "../camp/types.ts";
import { Job, unlessAborted } from "./job.ts";
import type { ToWorker, UploadState } from "./messages.ts";
import { uploadOverCamp } from "./overcamp.ts";
import { uploadOverTus } from "./overtus.ts";

/** Small files are bound by round trips, so several run at once. A large one takes more of the places. */
const places = 8;
const largeFile = 16 << 20;
const reportEvery = 125;
const maxWait = 5_000;

/** Runs a queue of uploads, each until it is done or fails for good. It outwaits any outage. */
export class Uploader {
  readonly #report: (uploads: UploadState[]) => void;
  readonly #jobs = new Map<string, Job>();
  readonly #queued = new Set<Job>();
  readonly #active = new Set<Job>();
  readonly #changed = new Set<Job>();
  #target: Target | undefined;
  #connection: Promise<Connection> | undefined;
  #placesTaken = 0;
  /** How many more WebSockets may fail to open, while HTTP works, before tus takes over. */
  #webSocketTries = 2;

  constructor(report: (uploads: UploadState[]) => void) {
    this.#report = report;
  }

  handle(message: ToWorker): void {
    if (message.type === "configure") {
      this.#target = message;
      this.#connection?.then((connection) => connection.close()).catch(() => undefined);
      this.#connection = undefined;
    } else if (message.type === "add") {
      const job = new Job(message.id, message.file, message.name, message.key, (changed) => this.#note(changed));
      job.earlier = message.earlier;
      this.#jobs.set(message.id, job);
      this.#queued.add(job);
    } else {
      const job = this.#jobs.get(message.id);
      if (job) this.#steer(job, message.type);
    }
    this.#schedule();
  }

  #steer(job: Job, order: "pause" | "resume" | "cancel"): void {
    const { phase } = job.state;
    if (order === "resume") {
      if (phase !== "paused" && phase !== "failed") return;
      delete job.state.error;
      job.update({ phase: "queued" });
      this.#queued.add(job);
      return;
    }
    this.#queued.delete(job);
    if (order === "pause") job.update({ phase: "paused" });
    else job.canceling = true;
    if (job.running) job.running.abort(new HaulError("canceled", "the upload was stopped"));
    else this.#settle(job);
  }

  #note(job: Job): void {
    if (this.#changed.size === 0) {
      setTimeout(() => {
        this.#report([...this.#changed].map(({ state }) => state));
        this.#changed.clear();
      }, reportEvery);
    }
    this.#changed.add(job);
  }

  #schedule(): void {
    for (const job of this.#queued) {
      const needed = job.file.size > largeFile ? 3 : 1;
      if (!this.#target || this.#placesTaken + needed > places) return;
      // Two uploads of one name would share a transfer, and take it from each other.
      if ([...this.#active].some(({ name }) => name === job.name)) continue;
      this.#queued.delete(job);
      this.#active.add(job);
      this.#placesTaken += needed;
      job.running = new AbortController();
      void this.#run(job, job.running.signal).then(() => {
        job.running = undefined;
        this.#active.delete(job);
        this.#placesTaken -= needed;
        this.#settle(job);
        this.#schedule();
      });
    }
  }

  /** Tidies up after a Job that is not running. */
  #settle(job: Job): void {
    if (job.canceling && job.state.phase !== "done") job.update({ phase: "canceled" });
    const { id, phase } = job.state;
    job.rest();
    if (phase !== "canceled" && phase !== "done") return;
    this.#jobs.delete(id);
    this.#queued.delete(job);
    void this.#dropEarlier(job);
    if (phase === "canceled") void this.#abandon(job);
  }

  async #abandon(job: Job): Promise<void> {
    const { transfer } = job.state;
    delete job.state.transfer;
    job.own = [];
    await this.#delete(transfer);
  }

  /** Deletes the transfer of an earlier attempt that this one has not resumed, and returns whether there was one. */
  async #dropEarlier(job: Job): Promise<boolean> {
    const unused = job.earlier === job.state.transfer ? undefined : job.earlier;
    job.earlier = undefined;
    await this.#delete(unused);
    return unused !== undefined;
  }

  async #delete(transfer: string | undefined): Promise<void> {
    if (!transfer || !this.#target) return;
    const request = { method: "DELETE", signal: AbortSignal.timeout(maxWait) };
    await send(this.#target, `/api/v1/transfers/${transfer}`, request).catch(() => undefined); // else it expires
  }

  async #run(job: Job, signal: AbortSignal): Promise<void> {
    job.update({ phase: "connecting" });
    for (let wait = 100; ; wait = Math.min(2 * wait, maxWait)) {
      const before = job.state.transferred;
      try {
        const file = await this.#try(job, signal);
        const whole: UploadState["sent"] = file.size > 0 ? [[0, file.size]] : [];
        this.#queued.delete(job);
        job.update({ phase: "done", file, sent: whole, durable: whole });
        return;
      } catch (thrown) {
        if (signal.aborted) return;
        const { code, message, retry } = thrown instanceof HaulError ? thrown : new HaulError("failed", String(thrown));
        if (code === "quota_exceeded" && (await this.#dropEarlier(job))) continue;
        if (code === "blocked" && this.#webSocketTries <= 0) continue;
        job.update({ phase: retry ? "waiting" : "failed", error: { code, message }, sent: job.state.durable });
        if (!retry) return;
      }
      if (job.state.transferred > before) wait = 100;
      try {
        await unlessAborted(new Promise((resolve) => setTimeout(resolve, wait * (0.5 + Math.random() / 2))), signal);
      } catch {
        return;
      }
    }
  }

  async #try(job: Job, signal: AbortSignal): Promise<FileInfo> {
    const target = this.#target as Target;
    if (this.#webSocketTries > 0) return uploadOverCamp(await unlessAborted(this.#connect(target), signal), job, signal);
    if (job.state.transport === "camp") {
      await this.#abandon(job); // first, since it holds room that the new one may need
      job.update({ transport: "tus" });
    }
    return uploadOverTus(target, job, signal);
  }

  #connect(target: Target): Promise<Connection> {
    if (this.#connection) return this.#connection;
    const connecting = connect(target);
    const forget = () => {
      if (this.#connection === connecting) this.#connection = undefined;
    };
    connecting.then(
      (connection) => {
        // Once one has worked, a failure is more likely a restart than a block, and giving up costs what was sent.
        this.#webSocketTries = 8;
        void connection.closed.then(forget);
      },
      (error: unknown) => {
        if (error instanceof HaulError && error.code === "blocked") this.#webSocketTries--;
        forget();
      },
    );
    this.#connection = connecting;
    return connecting;
  }
}
