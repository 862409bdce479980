import { createBLAKE3 } from "hash-wasm";
import { HaulError } from "../camp/errors.ts";

const readSize = 4 << 20;

interface Read {
  start: number;
  end: number;
  bytes: Promise<Uint8Array<ArrayBuffer>>;
}

/**
 * A file being uploaded. It hashes the bytes as they are read in order, so a new upload reads each once.
 * A resumed one hashes the whole beside the sending.
 */
export class Content {
  readonly file: File;
  readonly #hasher = createBLAKE3();
  #hashed = 0;
  #digest: string | undefined;
  #ahead: Read | undefined;

  constructor(file: File) {
    this.file = file;
  }

  /** Yields the bytes of a range. It reads one piece ahead, also past the end, where the next fetch is likely. */
  async *read(start: number, end: number): AsyncIterable<Uint8Array> {
    for (let at = start; at < end; ) {
      const ahead = this.#ahead;
      const current = ahead && ahead.start <= at && at < ahead.end ? ahead : this.#begin(at);
      const stop = Math.min(current.end, end);
      const bytes = await current.bytes; // before the next read begins, so that they are hashed in order
      this.#ahead = stop < current.end ? current : this.#begin(stop);
      yield bytes.subarray(at - current.start, stop - current.start);
      at = stop;
    }
  }

  /** Returns the bytes of a range in one piece. */
  async slice(start: number, end: number): Promise<Uint8Array<ArrayBuffer>> {
    let bytes: Uint8Array<ArrayBuffer> | undefined;
    try {
      bytes = new Uint8Array(await this.file.slice(start, end).arrayBuffer());
    } catch {
      // A browser refuses to read a file that is not as it was when it was picked.
    }
    if (bytes?.length !== end - start) {
      throw new HaulError("source_changed", "the file was changed or moved after it was picked; pick it again");
    }
    const hasher = await this.#hasher;
    if (start <= this.#hashed && this.#hashed < end) {
      hasher.update(bytes.subarray(this.#hashed - start));
      this.#hashed = end;
    }
    return bytes;
  }

  #begin(start: number): Read {
    const end = Math.min(start - (start % readSize) + readSize, this.file.size);
    const bytes = start < end ? this.slice(start, end) : Promise.resolve(new Uint8Array(0));
    bytes.catch(() => undefined); // it matters only if someone comes to need it
    return { start, end, bytes };
  }

  /** Hashes what has not been read in order yet, and returns the digest. */
  async digest(signal: AbortSignal): Promise<string> {
    while (this.#hashed < this.file.size) {
      signal.throwIfAborted();
      await this.slice(this.#hashed, Math.min(this.#hashed + readSize, this.file.size));
    }
    const hasher = await this.#hasher;
    this.#digest ??= hasher.digest("hex");
    return this.#digest;
  }

  /** Frees what was read ahead. */
  rest(): void {
    this.#ahead = undefined;
  }
}
