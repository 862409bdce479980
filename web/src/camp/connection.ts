import type { Refusal } from "./errors.ts";
import { fromRefusal, HaulError } from "./errors.ts";
import type { Frame } from "./frames.ts";
import { pull, Type } from "./frames.ts";
import type { Target } from "./http.ts";
import { addressOf, send } from "./http.ts";
import { Queue } from "./queue.ts";
import type { WebSocketClass } from "./socket.ts";
import { Socket } from "./socket.ts";
import type { FileInfo, Range, Ref, ServerEvent } from "./types.ts";

const encoder = new TextEncoder();
const decoder = new TextDecoder();

/** What a read has asked for and not yet passed on. A WebSocket has no backpressure, so this is what bounds memory. */
const readWindow = 16 << 20;
const fetchSize = 2 << 20;
/** An upload up to this size is over before anyone could stop it, and would feel another round trip. */
const smallUpload = 256 << 10;

export interface ConnectOptions extends Target {
  /** For a runtime without a global WebSocket, such as Node 20: that of the ws package. */
  WebSocket?: WebSocketClass;
}

/** The content of an upload. */
export interface Source {
  size: number;
  /** Yields the bytes of a range, in order. */
  read(start: number, end: number): AsyncIterable<Uint8Array>;
  /** Is told of each chunk as it is queued. */
  sent?(start: number, end: number): void;
}

/** A transaction that this end sends as a pull. */
export interface Offer {
  /** The id to name in the put that comes before serve. */
  readonly tx: number;
  /** Answers the server's fetches, and returns when it needs nothing more. */
  serve(name: string, source: Source): Promise<void>;
  /** Ends the transaction, and has serve throw the error. The transfer stays. */
  cancel(error: Error): void;
}

interface Call {
  ack: number;
  resolve(result: unknown): void;
  reject(error: HaulError): void;
}

type Message = Partial<ServerEvent> & { id?: number; result?: unknown; error?: Refusal };

/** Opens a connection. The token goes only into a header: the WebSocket's address gets a single-use ticket. */
export async function connect(options: ConnectOptions): Promise<Connection> {
  const Class = options.WebSocket ?? (globalThis as { WebSocket?: WebSocketClass }).WebSocket;
  if (!Class) throw new HaulError("blocked", "this runtime has no WebSocket; pass that of the ws package");
  const response = await send(options, "/api/v1/tickets", { method: "POST", signal: AbortSignal.timeout(20_000) });
  const { ticket } = (await response.json().catch(() => {
    throw new HaulError("proxy", "the server’s answer was cut short or replaced on its way", true);
  })) as { ticket: string };
  const connection = new Connection(addressOf(options, "/camp"), ticket, Class);
  await connection.opened;
  return connection;
}

/** A session with a Haul server. It does not reconnect: when it has closed, connect again. */
export class Connection {
  readonly opened: Promise<void>;
  /** Resolves, with the reason, when the connection has ended. */
  readonly closed: Promise<HaulError>;

  readonly #socket: Socket;
  readonly #calls = new Map<number, Call>();
  readonly #listeners = new Set<(event: ServerEvent) => void>();
  /** The frames of each running transaction. The two directions never share an id. */
  readonly #transactions = new Map<number, Queue<Frame>>();
  #lastId = 0;
  #lastTx = 0;
  #refusal: HaulError | undefined;
  #cause: HaulError | undefined;

  constructor(address: string, ticket: string, Class: WebSocketClass) {
    let ended: (cause: HaulError) => void;
    this.closed = new Promise((resolve) => {
      ended = resolve;
    });
    this.#socket = new Socket(address, ticket, Class, {
      frame: (frame) => this.#receive(frame),
      closed: (reason) => {
        const cause = this.#refusal ?? reason;
        this.#cause = cause;
        for (const call of this.#calls.values()) call.reject(cause);
        for (const frames of this.#transactions.values()) frames.end(cause);
        ended(cause);
      },
    });
    this.opened = this.#socket.opened;
  }

  /** The bytes that are queued, and have not left yet. */
  get buffered(): number {
    return this.#socket.buffered;
  }

  close(): void {
    this.#socket.send({ type: Type.bye });
    this.#socket.close(new HaulError("closed", "the connection is closed"));
  }

  /** Sends a control message, and returns its result. */
  request<T>(op: string, fields: object = {}): Promise<T> {
    return new Promise<T>((resolve, reject) => {
      if (this.#cause) throw this.#cause;
      const id = ++this.#lastId;
      const ack = this.#socket.send({ type: Type.utf8Data, payload: encoder.encode(JSON.stringify({ ...fields, id, op })) });
      this.#calls.set(id, { ack, resolve: (result) => resolve(result as T), reject });
    });
  }

  /** Passes each event, such as those of a watch, to listener until the function returned is called. */
  onEvent(listener: (event: ServerEvent) => void): () => void {
    this.#listeners.add(listener);
    return () => this.#listeners.delete(listener);
  }

  /** Yields the bytes of a file from start up to end, in order. They are not checked against the file's digest. */
  async *read(ref: Ref, start = 0, end = Number.POSITIVE_INFINITY): AsyncIterable<Uint8Array> {
    if (!Number.isSafeInteger(start) || start < 0 || !(end >= start))
      throw new HaulError("invalid_range", "a range needs 0 <= start <= end");
    const { transfer, tx, file } = await this.request<{ transfer: string; tx: number; file: FileInfo }>("get", { ...ref, have: [] });
    const frames = this.#frames(tx);
    try {
      const stop = Math.min(Math.floor(end), file.size);
      await frames.next(); // TX_START, before which nothing can be fetched
      for (let at = start, asked = start; at < stop; ) {
        for (; asked < stop && asked - at < readWindow; asked += fetchSize) {
          this.#socket.send({ type: Type.txFetch, tx, offset: asked, end: Math.min(asked + fetchSize, stop) });
        }
        const chunk = await frames.next();
        if (chunk?.offset !== at) throw new HaulError("incomplete", `the server stopped at byte ${at}`, true);
        at += chunk.payload.length;
        yield chunk.payload;
      }
    } finally {
      this.#end(tx, frames);
      // One that is left over expires.
      if (!ref.transfer) await this.request("abort", { transfer }).catch(() => undefined);
    }
  }

  /** Reserves a transaction for an upload. */
  offer(): Offer {
    const tx = ++this.#lastTx;
    const frames = this.#frames(tx);
    return {
      tx,
      serve: (name, source) => this.#serve(tx, frames, name, source).finally(() => this.#end(tx, frames)),
      cancel: (error) => this.#end(tx, frames, error),
    };
  }

  async #serve(tx: number, frames: Queue<Frame>, name: string, source: Source): Promise<void> {
    if (!frames.ended) this.#socket.send({ type: Type.txStart, tx, size: source.size, flow: pull, payload: encoder.encode(name) });
    // A Haul server asks for no byte twice, so counting tells when it has asked for all.
    for (let served = 0; served < source.size; ) {
      const fetch = await frames.next();
      if (!fetch) return;
      const range: Range = [fetch.offset, Math.min(fetch.end, source.size)];
      await this.#sendRange(tx, frames, range, source);
      served += range[1] - range[0];
    }
    if (frames.ended) await frames.next();
    else this.#socket.send({ type: Type.txFinish, tx });
    frames.end();
    // A commit cannot be taken back, so it must not wait in the buffers behind these bytes.
    if (source.size > smallUpload) await this.#socket.flush();
  }

  async #sendRange(tx: number, frames: Queue<Frame>, [start, end]: Range, source: Source): Promise<void> {
    let offset = start;
    for await (let bytes of source.read(start, end)) {
      while (bytes.length > 0) {
        const payload = bytes.subarray(0, await this.#socket.room());
        if (frames.ended) {
          frames.drop();
          return;
        }
        this.#socket.send({ type: Type.txChunk, tx, offset, payload });
        source.sent?.(offset, offset + payload.length);
        offset += payload.length;
        bytes = bytes.subarray(payload.length);
      }
    }
  }

  #frames(tx: number): Queue<Frame> {
    const frames = this.#transactions.get(tx) ?? new Queue<Frame>();
    this.#transactions.set(tx, frames);
    if (this.#cause) frames.end(this.#cause);
    return frames;
  }

  #end(tx: number, frames: Queue<Frame>, error?: Error): void {
    if (!frames.ended) this.#socket.send({ type: Type.txCancel, tx });
    frames.drop(error);
    this.#transactions.delete(tx);
  }

  #receive(frame: Frame): void {
    if (frame.type === Type.utf8Data) this.#onMessage(JSON.parse(decoder.decode(frame.payload)) as Message);
    else if (frame.type === Type.error)
      this.#onRefusal(JSON.parse(decoder.decode(frame.payload)) as { ack?: number; tx?: number; error: Refusal });
    else if (frame.type === Type.txStart) this.#frames(frame.tx).push(frame);
    else if (frame.type === Type.txChunk || frame.type === Type.txFetch) this.#transactions.get(frame.tx)?.push(frame);
    else if (frame.type === Type.txFinish || frame.type === Type.txCancel) this.#transactions.get(frame.tx)?.end();
  }

  #onMessage(message: Message): void {
    const call = this.#calls.get(message.id ?? 0);
    if (call && (message.error || message.result)) {
      this.#calls.delete(message.id ?? 0);
      if (message.error) call.reject(fromRefusal(message.error));
      else call.resolve(message.result);
    } else if (message.event) {
      for (const listener of this.#listeners) listener(message as ServerEvent);
      if (message.event === "shutdown") this.#leave();
    }
  }

  /** Ends the session of a server that is stopping, so that its work resumes on another. */
  #leave(): void {
    this.#socket.send({ type: Type.bye });
    this.#socket.close(new HaulError("closed", "the server is stopping", true));
  }

  #onRefusal({ ack, tx, error }: { ack?: number; tx?: number; error: Refusal }): void {
    if (tx !== undefined) this.#transactions.get(tx)?.end(fromRefusal(error));
    else if (ack === undefined) this.#refusal = fromRefusal(error); // the reason for the BYE that follows
    for (const [id, call] of this.#calls) {
      if (call.ack === ack) this.#onMessage({ id, error });
    }
  }
}
