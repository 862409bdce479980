import { HaulError } from "./errors.ts";
import type { Frame, Outline } from "./frames.ts";
import { decode, encode, featureTransactions, maxHeader, maxPayload, Type, version } from "./frames.ts";

const text = new TextEncoder();
const ping = text.encode("ping");
const pong = text.encode("pong");

const openTimeout = 10_000;
const checkEvery = 5_000;
/** The server pings every 15 s. Counting checks and not time keeps a slept machine from being blamed on it. */
const silentChecks = 8;
const minBuffered = 256 << 10;
const maxBuffered = 16 << 20;

/** The parts of a WebSocket that are used, which the ws package has too. */
export interface WebSocketLike {
  binaryType: string;
  readonly bufferedAmount: number;
  send(data: Uint8Array<ArrayBuffer>): void;
  close(): void;
  addEventListener(type: "open" | "close" | "error", listener: () => void): void;
  addEventListener(type: "message", listener: (event: { data: unknown }) => void): void;
}

export type WebSocketClass = new (url: string, protocol: string) => WebSocketLike;

export interface Listener {
  /** Gets each frame but those about the session itself. It has been acknowledged. */
  frame(frame: Frame): void;
  closed(cause: HaulError): void;
}

/** One CAMP session: framing, acknowledgements, heartbeats and pacing. */
export class Socket {
  readonly opened: Promise<void>;
  readonly #ws: WebSocketLike;
  readonly #sid: bigint;
  readonly #listener: Listener;
  readonly #timer: ReturnType<typeof setInterval>;
  /** A browser copies what it is given to send, so there one buffer serves every chunk. */
  readonly #scratch: Uint8Array<ArrayBuffer> | undefined;
  /** What waits for each pong, in the order of the pings. */
  readonly #pinged: (() => void)[] = [];
  #nextAck = 0;
  #silence = 0;
  #bufferLimit = 4 * minBuffered;
  #cause: HaulError | undefined;

  constructor(address: string, ticket: string, Class: WebSocketClass, listener: Listener) {
    this.#listener = listener;
    this.#sid = crypto.getRandomValues(new BigUint64Array(1))[0] ?? 0n;
    this.#scratch = "WorkerGlobalScope" in globalThis ? new Uint8Array(maxHeader + maxPayload) : undefined;
    const query = `?authorization=Bearer%20${ticket}&x-camp-sid=${this.#sid}`;
    this.#ws = new Class(address.replace(/^http/, "ws") + query, "camp");
    this.#ws.binaryType = "arraybuffer";
    this.#timer = setInterval(() => this.#check(), checkEvery);
    this.#ws.addEventListener("message", ({ data }) => this.#receive(data));
    this.opened = new Promise((resolve, reject) => {
      const fail = () => {
        clearTimeout(timeout);
        reject(new HaulError("blocked", "a WebSocket to the server cannot be opened", true));
        this.close(new HaulError("closed", "the connection to the server was lost", true));
      };
      const timeout = setTimeout(fail, openTimeout);
      this.#ws.addEventListener("error", fail);
      this.#ws.addEventListener("close", fail);
      // Some proxies upgrade, and then pass nothing on. So it is the server's first frame that counts.
      this.#ws.addEventListener("message", () => {
        clearTimeout(timeout);
        resolve();
      });
      this.#ws.addEventListener("open", () => this.send({ type: Type.endpointInfo, version, flags: featureTransactions }));
    });
  }

  /** The bytes that are queued, and have not left yet. */
  get buffered(): number {
    return this.#ws.bufferedAmount;
  }

  /** Queues a frame, and returns its ack id. After the end it does nothing. */
  send(frame: Outline): number {
    const tracked = frame.type !== Type.ack && frame.type !== Type.pingPong && frame.type !== Type.txChunk;
    const ack = tracked ? this.#nextAck : (frame.ack ?? 0);
    if (tracked) this.#nextAck = (ack + 1) >>> 0;
    if (!this.#cause) {
      const buffer = this.#scratch ?? new Uint8Array(maxHeader + (frame.payload?.length ?? 0));
      this.#ws.send(encode(this.#sid, { ...frame, ack }, buffer));
    }
    return ack;
  }

  /** Waits until the server has read all that is queued, or the session has ended. */
  async flush(): Promise<void> {
    if (this.#cause) return;
    this.send({ type: Type.pingPong, payload: ping });
    await new Promise<void>((resolve) => this.#pinged.push(resolve));
  }

  /**
   * Waits until there is room for another chunk, and returns a good size for it. The server's fetches
   * bound what is queued anyway. This keeps it to a fraction of a second, so that pausing is prompt.
   */
  async room(): Promise<number> {
    if (this.buffered >= this.#bufferLimit) {
      const began = Date.now();
      // There is no event for it.
      for (let wait = 1; !this.#cause && this.buffered > this.#bufferLimit / 2; wait = Math.min(2 * wait, 50)) {
        await new Promise((resolve) => setTimeout(resolve, wait));
      }
      const took = Date.now() - began;
      if (took < 50) this.#bufferLimit = Math.min(2 * this.#bufferLimit, maxBuffered);
      else if (took > 500) this.#bufferLimit = Math.max(this.#bufferLimit / 2, minBuffered);
    }
    return Math.min(this.#bufferLimit / 4, maxPayload);
  }

  close(cause: HaulError): void {
    if (this.#cause) return;
    this.#cause = cause;
    clearInterval(this.#timer);
    this.#ws.close();
    for (const resolve of this.#pinged) resolve();
    this.#listener.closed(cause);
  }

  #check(): void {
    if (++this.#silence >= silentChecks) this.close(new HaulError("closed", "the server has gone silent", true));
    else if (this.#silence > 3) void this.flush();
  }

  #receive(data: unknown): void {
    if (this.#cause) return;
    this.#silence = 0;
    try {
      this.#handle(decode(this.#sid, data instanceof ArrayBuffer ? data : new ArrayBuffer(0)));
    } catch (error) {
      this.close(
        error instanceof HaulError ? error : new HaulError("malformed_frame", `the server sent a message that is not Haul's: ${error}`),
      );
    }
  }

  #handle(frame: Frame): void {
    if (frame.type === Type.ack) return;
    if (frame.type === Type.pingPong) {
      if (frame.payload[1] === ping[1]) this.send({ type: Type.pingPong, payload: pong });
      else this.#pinged.shift()?.();
      return;
    }
    if (frame.type === Type.endpointInfo && frame.version !== version) {
      this.send({ type: Type.bye });
      throw new HaulError("unsupported_version", `the server speaks CAMP version ${frame.version}, and this client only ${version}`);
    }
    if (frame.type !== Type.txChunk) this.send({ type: Type.ack, ack: frame.ack });
    if (frame.type === Type.bye) throw new HaulError("closed", "the server closed the connection", true);
    this.#listener.frame(frame);
  }
}
