import { createBLAKE3 } from "hash-wasm";
import { HaulError } from "../camp/errors.ts";

/** Small enough to stay in a core's cache between being read, hashed and sent. */
const pieceSize = 512 << 10;
/** Some browsers read a stream ahead without limit, so none is longer than this. */
const streamSize = 8 << 20;

/** A browser refuses to read a file that is not as it was when it was picked. */
const changed = () => new HaulError("source_changed", "the file was changed or moved after it was picked; pick it again");

/** A buffer for one reader at a time. Reading moves its memory to a new ArrayBuffer. */
interface Scratch {
  buffer?: ArrayBuffer | undefined;
}

/** Yields a Blob's bytes. Where the browser can read into a given buffer, each piece replaces the one before. */
async function* piecesOf(blob: Blob, scratch: Scratch): AsyncIterable<Uint8Array> {
  let reader: ReadableStreamBYOBReader;
  try {
    reader = blob.stream().getReader({ mode: "byob" });
  } catch {
    yield new Uint8Array(await blob.arrayBuffer());
    return;
  }
  try {
    for (let left = blob.size; left > 0; ) {
      const buffer = scratch.buffer ?? new ArrayBuffer(Math.min(pieceSize, blob.size));
      scratch.buffer = undefined;
      const { value } = await reader.read(new Uint8Array(buffer));
      if (!value?.length) return;
      left -= value.length;
      yield value;
      if (value.buffer.byteLength === pieceSize) scratch.buffer = value.buffer;
    }
  } finally {
    reader.cancel().catch(() => undefined); // it only frees the stream
  }
}

/**
 * A file being uploaded. It hashes the bytes as they are read in order, so a new upload reads each once.
 * A resumed one hashes the whole beside the sending.
 */
export class Content {
  readonly file: File;
  readonly #hasher = createBLAKE3();
  readonly #scratch: Scratch = {};
  #hashed = 0;
  #digest: string | undefined;

  constructor(file: File) {
    this.file = file;
  }

  /** Yields the bytes of a range. Each piece is valid only until the next is asked for. */
  async *read(start: number, end: number): AsyncIterable<Uint8Array> {
    const hasher = await this.#hasher;
    for (let at = start; at < end; ) {
      const stop = Math.min(at + streamSize, end);
      try {
        for await (const bytes of piecesOf(this.file.slice(at, stop), this.#scratch)) {
          if (at <= this.#hashed && this.#hashed < at + bytes.length) {
            hasher.update(bytes.subarray(this.#hashed - at));
            this.#hashed = at + bytes.length;
          }
          at += bytes.length;
          yield bytes;
        }
      } catch {
        throw changed();
      }
      if (at !== stop) throw changed();
    }
  }

  /** Returns the bytes of a range in one piece. */
  async slice(start: number, end: number): Promise<Uint8Array<ArrayBuffer>> {
    const whole = new Uint8Array(end - start);
    let filled = 0;
    for await (const bytes of this.read(start, end)) {
      whole.set(bytes, filled);
      filled += bytes.length;
    }
    return whole;
  }

  /** Hashes what has not been read in order yet, and returns the digest. */
  async digest(signal: AbortSignal): Promise<string> {
    for await (const _ of this.read(this.#hashed, this.file.size)) signal.throwIfAborted();
    const hasher = await this.#hasher;
    this.#digest ??= hasher.digest("hex");
    return this.#digest;
  }

  /** Frees the buffer. */
  rest(): void {
    this.#scratch.buffer = undefined;
  }
}
