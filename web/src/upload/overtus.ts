import { HaulError } from "../camp/errors.ts";
import type { Target } from "../camp/http.ts";
import { send } from "../camp/http.ts";
import type { FileInfo } from "../camp/types.ts";
import { dropBookmark, findBookmark, saveBookmark } from "./bookmarks.ts";
import type { Job } from "./job.ts";
import { changedNotice } from "./job.ts";

const minPiece = 64 << 10;
const pieceTimeout = 120_000;

/**
 * The size of a request. It starts under nginx's default limit of 1 MB, and grows while requests
 * are quick, up to what a proxy has shown that it takes. Some allow a request only a minute.
 */
class PieceSize {
  value = 768 << 10;
  #ceiling = 32 << 20;
  #proven = 0;

  succeeded(size: number, took: number): void {
    this.#proven = Math.max(this.#proven, size);
    if (took > 15_000) this.value = Math.max(this.value / 2, minPiece);
    else if (took < 2_000 && size === this.value) this.value = Math.min(2 * this.value, this.#ceiling);
  }

  /** Returns whether a smaller piece is worth a try. A proxy may refuse a body by just closing the connection. */
  failed(size: number): boolean {
    this.value = Math.max(Math.floor(Math.min(this.value, size) / 2), minPiece);
    if (size > this.#proven) this.#ceiling = Math.max(this.value, this.#proven);
    return size > minPiece;
  }
}

const pieceSize = new PieceSize();

function base64(text: string): string {
  return btoa(String.fromCharCode(...new TextEncoder().encode(text)));
}

function hasCode(error: unknown, ...codes: string[]): boolean {
  return error instanceof HaulError && codes.includes(error.code);
}

/** Makes one try at an upload over tus, for networks that block WebSockets. */
export async function uploadOverTus(target: Target, job: Job, signal: AbortSignal): Promise<FileInfo> {
  const upload = new TusUpload(target, job, signal);
  try {
    return await upload.run();
  } catch (error) {
    if (hasCode(error, "wrong_offset", "incomplete")) throw new HaulError("incomplete", "the server lacks some of the file", true);
    if (!hasCode(error, "digest_mismatch", "not_found") || !job.state.transfer) throw error;
    // The server has dropped the upload. Starting anew helps only if it was begun before this try.
    await upload.forget();
    if (!upload.resumed) throw error;
    if (hasCode(error, "digest_mismatch")) job.update({ notice: changedNotice });
    return uploadOverTus(target, job, signal);
  }
}

class TusUpload {
  /** Whether this try took up an upload that the server had already. */
  resumed = false;
  readonly #target: Target;
  readonly #job: Job;
  readonly #signal: AbortSignal;
  readonly #bookmark: string[];

  constructor(target: Target, job: Job, signal: AbortSignal) {
    this.#target = target;
    this.#job = job;
    this.#signal = signal;
    this.#bookmark = [target.url, job.key, job.name];
  }

  async forget(): Promise<void> {
    delete this.#job.state.transfer;
    this.#job.own = [];
    await dropBookmark(this.#bookmark);
  }

  #request(method: string, transfer: string, headers: Record<string, string>, body?: Uint8Array<ArrayBuffer>): Promise<Response> {
    const signal = AbortSignal.any([this.#signal, AbortSignal.timeout(pieceTimeout)]);
    return send(this.#target, `/tus/${transfer}`, {
      method,
      headers: { "Tus-Resumable": "1.0.0", ...headers },
      body: body ?? null,
      signal,
    });
  }

  /** Resumes or creates the upload, and returns the response that says where it stands. */
  async #open(): Promise<Response> {
    const { file, name, mtime, state, content } = this.#job;
    const { size, lastModified } = file;
    const earlier = state.transfer ? undefined : await findBookmark(this.#bookmark);
    if (earlier?.size === size && earlier.lastModified === lastModified) {
      state.transfer = earlier.transfer;
    } else if (earlier) {
      this.#job.update({ notice: changedNotice });
      await this.#request("DELETE", earlier.transfer, {}).catch(() => undefined); // else it expires
    }
    this.resumed = state.transfer !== undefined;
    if (state.transfer) return this.#request("HEAD", state.transfer, {});

    const metadata = `filename ${base64(name)}${mtime === undefined ? "" : `,mtime ${base64(String(mtime))}`}`;
    const digest: Record<string, string> = size === 0 ? { "Haul-Blake3": await content.digest(this.#signal) } : {};
    const response = await this.#request("POST", "", { "Upload-Length": String(size), "Upload-Metadata": metadata, ...digest });
    // Behind a proxy, only the last part of the address is sure to be right.
    state.transfer = response.headers.get("Location")?.split("/").at(-1) ?? "";
    await saveBookmark(this.#bookmark, { transfer: state.transfer, size, lastModified });
    return response;
  }

  async run(): Promise<FileInfo> {
    const job = this.#job;
    const { file, name, content } = job;
    let response = await this.#open();
    const transfer = job.state.transfer ?? "";
    const offset = () => Number(response.headers.get("Upload-Offset"));
    this.#signal.throwIfAborted();
    job.begin(transfer, offset() > 0 ? [[0, offset()]] : []);
    if (offset() > 0 && job.own.length === 0) content.digest(this.#signal).catch(() => undefined); // it fails again when it is needed

    while (!response.headers.has("Haul-File")) {
      response = await this.#sendPiece(transfer, offset());
      job.update({ durable: [[0, offset()]] });
    }
    // It may have been finished earlier, from a file that only looks the same.
    const blake3 = await content.digest(new AbortController().signal);
    if (response.headers.get("Haul-Blake3") !== blake3) throw new HaulError("digest_mismatch", "the server has other bytes than this file");
    await dropBookmark(this.#bookmark);
    // tus tells only the id and the digest, and a drop may not ask for more.
    const id = response.headers.get("Haul-File") ?? "";
    const [mtime, created] = [new Date(1000 * (job.mtime ?? 0)).toISOString(), new Date().toISOString()];
    return { id, name, version: 0, size: file.size, blake3, mtime, created };
  }

  async #sendPiece(transfer: string, start: number): Promise<Response> {
    const { file, content } = this.#job;
    const end = Math.min(start + pieceSize.value, file.size);
    const body = await content.slice(start, end);
    const headers: Record<string, string> = { "Content-Type": "application/offset+octet-stream", "Upload-Offset": String(start) };
    if (end === file.size) headers["Haul-Blake3"] = await content.digest(this.#signal);
    const began = Date.now();
    try {
      const response = await this.#request("PATCH", transfer, headers, body);
      pieceSize.succeeded(body.length, Date.now() - began);
      this.#job.noteSent(start, end);
      return response;
    } catch (error) {
      const smaller = hasCode(error, "proxy_limit", "proxy", "offline") && pieceSize.failed(body.length);
      if (smaller && hasCode(error, "proxy_limit")) return this.#request("HEAD", transfer, {});
      throw error;
    }
  }
}
