// src/camp/errors.ts
var HaulError = class extends Error {
  name = "HaulError";
  code;
  /** Whether the same thing may succeed later. */
  retry;
  constructor(code, message, retry = false) {
    super(message);
    this.code = code;
    this.retry = retry;
  }
};
function fromRefusal({ code, message, retry }) {
  return new HaulError(code, message, retry);
}
var codeByStatus = { 401: "unauthorized", 403: "forbidden", 404: "not_found", 410: "expired" };
async function fromResponse(response) {
  const { status } = response;
  const passing = status >= 500 || status === 408 || status === 429;
  if (response.headers.get("Content-Type") !== "application/problem+json") {
    return new HaulError(
      status === 413 ? "proxy_limit" : "proxy",
      `something in front of the server answered with status ${status}`,
      passing
    );
  }
  try {
    const problem = await response.json();
    return new HaulError(problem.code, problem.detail, problem.retry);
  } catch {
    return new HaulError(codeByStatus[status] ?? "unavailable", `the server answered with status ${status}`, passing && status !== 507);
  }
}

// src/camp/frames.ts
var Type = {
  txStart: 0,
  txChunk: 1,
  txFinish: 2,
  txFetch: 3,
  txCancel: 4,
  binaryData: 249,
  utf8Data: 250,
  pingPong: 251,
  error: 252,
  ack: 253,
  bye: 254,
  endpointInfo: 255
};
var version = 1;
var featureTransactions = 1;
var pull = 1;
var maxPayload = 1 << 20;
var maxHeader = 33;
var ack = ["ack", 4];
var tx = ["tx", 4];
var layouts = {
  [Type.txStart]: [ack, tx, ["size", 8], ["flow", 1]],
  [Type.txChunk]: [tx, ["offset", 8]],
  [Type.txFinish]: [ack, tx],
  [Type.txFetch]: [ack, tx, ["offset", 8], ["end", 8]],
  [Type.txCancel]: [ack, tx],
  [Type.binaryData]: [ack],
  [Type.utf8Data]: [ack],
  [Type.pingPong]: [],
  [Type.error]: [ack],
  [Type.ack]: [ack],
  [Type.bye]: [ack],
  [Type.endpointInfo]: [ack, ["version", 4], ["flags", 8]]
};
function encode(sid, frame, buffer) {
  const view = new DataView(buffer.buffer, buffer.byteOffset);
  view.setBigUint64(0, sid);
  view.setUint8(8, frame.type);
  let at = 9;
  for (const [name, length] of layouts[frame.type] ?? []) {
    const value = frame[name] ?? 0;
    if (length === 8) view.setBigInt64(at, BigInt(value));
    else if (length === 4) view.setUint32(at, value);
    else view.setUint8(at, value);
    at += length;
  }
  if (frame.payload) buffer.set(frame.payload, at);
  return buffer.subarray(0, at + (frame.payload?.length ?? 0));
}
function decode(sid, data) {
  const view = new DataView(data);
  const layout = data.byteLength > 8 ? layouts[view.getUint8(8)] : void 0;
  const header = layout?.reduce((sum, [, length]) => sum + length, 9) ?? Number.POSITIVE_INFINITY;
  if (!layout || data.byteLength < header || view.getBigUint64(0) !== sid) {
    throw new HaulError("malformed_frame", "the server sent something that is not a CAMP frame of this session");
  }
  const payload = new Uint8Array(data, header);
  const frame = { type: view.getUint8(8), ack: 0, tx: 0, version: 0, flags: 0, size: 0, flow: 0, offset: 0, end: 0, payload };
  let at = 9;
  for (const [name, length] of layout) {
    if (length === 8) frame[name] = Number(name === "size" ? view.getBigInt64(at) : view.getBigUint64(at));
    else frame[name] = length === 4 ? view.getUint32(at) : view.getUint8(at);
    at += length;
  }
  return frame;
}

// src/camp/http.ts
function addressOf(target, path) {
  return target.url.replace(/\/+$/, "") + path;
}
async function send(target, path, init) {
  const headers = new Headers(init.headers);
  if (target.token) headers.set("Authorization", `Bearer ${target.token}`);
  if (target.password) headers.set("Haul-Password", encodeURIComponent(target.password));
  let response;
  try {
    response = await fetch(addressOf(target, path), { ...init, headers });
  } catch {
    const reason = init.signal?.reason;
    if (reason instanceof HaulError) throw reason;
    throw new HaulError("offline", "the server cannot be reached", true);
  }
  if (!response.ok) throw await fromResponse(response);
  return response;
}

// src/camp/queue.ts
var Queue = class {
  #items = [];
  #ended;
  #wake;
  push(item) {
    if (this.#ended) return;
    this.#items.push(item);
    this.#wake?.();
  }
  /** Ends the queue after the items that it holds. Only the first call counts. */
  end(error) {
    this.#ended ??= error ? { error } : {};
    this.#wake?.();
  }
  /** Ends the queue at once. */
  drop(error) {
    this.#items = [];
    this.end(error);
  }
  get ended() {
    return this.#ended !== void 0;
  }
  /** Returns the next item, or undefined after the last. It throws the error that ended the queue. */
  async next() {
    while (this.#items.length === 0 && !this.#ended) {
      await new Promise((resolve) => {
        this.#wake = resolve;
      });
    }
    if (this.#items.length === 0 && this.#ended?.error) throw this.#ended.error;
    return this.#items.shift();
  }
};

// src/camp/socket.ts
var text = new TextEncoder();
var ping = text.encode("ping");
var pong = text.encode("pong");
var openTimeout = 1e4;
var checkEvery = 5e3;
var silentChecks = 8;
var minBuffered = 256 << 10;
var maxBuffered = 16 << 20;
var Socket = class {
  opened;
  #ws;
  #sid;
  #listener;
  #timer;
  /** A browser copies what it is given to send, so there one buffer serves every chunk. */
  #scratch;
  /** What waits for each pong, in the order of the pings. */
  #pinged = [];
  #nextAck = 0;
  #silence = 0;
  #bufferLimit = 4 * minBuffered;
  #cause;
  constructor(address, ticket, Class, listener) {
    this.#listener = listener;
    this.#sid = crypto.getRandomValues(new BigUint64Array(1))[0] ?? 0n;
    this.#scratch = "WorkerGlobalScope" in globalThis ? new Uint8Array(maxHeader + maxPayload) : void 0;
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
      this.#ws.addEventListener("message", () => {
        clearTimeout(timeout);
        resolve();
      });
      this.#ws.addEventListener("open", () => this.send({ type: Type.endpointInfo, version, flags: featureTransactions }));
    });
  }
  /** The bytes that are queued, and have not left yet. */
  get buffered() {
    return this.#ws.bufferedAmount;
  }
  /** Queues a frame, and returns its ack id. After the end it does nothing. */
  send(frame) {
    const tracked = frame.type !== Type.ack && frame.type !== Type.pingPong && frame.type !== Type.txChunk;
    const ack2 = tracked ? this.#nextAck : frame.ack ?? 0;
    if (tracked) this.#nextAck = ack2 + 1 >>> 0;
    if (!this.#cause) {
      const buffer = this.#scratch ?? new Uint8Array(maxHeader + (frame.payload?.length ?? 0));
      this.#ws.send(encode(this.#sid, { ...frame, ack: ack2 }, buffer));
    }
    return ack2;
  }
  /** Waits until the server has read all that is queued, or the session has ended. */
  async flush() {
    if (this.#cause) return;
    this.send({ type: Type.pingPong, payload: ping });
    await new Promise((resolve) => this.#pinged.push(resolve));
  }
  /**
   * Waits until there is room for another chunk, and returns a good size for it. The server's fetches
   * bound what is queued anyway. This keeps it to a fraction of a second, so that pausing is prompt.
   */
  async room() {
    if (this.buffered >= this.#bufferLimit) {
      const began = Date.now();
      for (let wait = 1; !this.#cause && this.buffered > this.#bufferLimit / 2; wait = Math.min(2 * wait, 50)) {
        await new Promise((resolve) => setTimeout(resolve, wait));
      }
      const took = Date.now() - began;
      if (took < 50) this.#bufferLimit = Math.min(2 * this.#bufferLimit, maxBuffered);
      else if (took > 500) this.#bufferLimit = Math.max(this.#bufferLimit / 2, minBuffered);
    }
    return Math.min(this.#bufferLimit / 4, maxPayload);
  }
  close(cause) {
    if (this.#cause) return;
    this.#cause = cause;
    clearInterval(this.#timer);
    this.#ws.close();
    for (const resolve of this.#pinged) resolve();
    this.#listener.closed(cause);
  }
  #check() {
    if (++this.#silence >= silentChecks) this.close(new HaulError("closed", "the server has gone silent", true));
    else if (this.#silence > 3) void this.flush();
  }
  #receive(data) {
    if (this.#cause) return;
    this.#silence = 0;
    try {
      this.#handle(decode(this.#sid, data instanceof ArrayBuffer ? data : new ArrayBuffer(0)));
    } catch (error) {
      this.close(
        error instanceof HaulError ? error : new HaulError("malformed_frame", `the server sent a message that is not Haul's: ${error}`)
      );
    }
  }
  #handle(frame) {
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
};

// src/camp/connection.ts
var encoder = new TextEncoder();
var decoder = new TextDecoder();
var readWindow = 16 << 20;
var fetchSize = 2 << 20;
var smallUpload = 256 << 10;
async function connect(options) {
  const Class = options.WebSocket ?? globalThis.WebSocket;
  if (!Class) throw new HaulError("blocked", "this runtime has no WebSocket; pass that of the ws package");
  const response = await send(options, "/api/v1/tickets", { method: "POST", signal: AbortSignal.timeout(2e4) });
  const { ticket } = await response.json().catch(() => {
    throw new HaulError("proxy", "the server\u2019s answer was cut short or replaced on its way", true);
  });
  const connection = new Connection(addressOf(options, "/camp"), ticket, Class);
  await connection.opened;
  return connection;
}
var Connection = class {
  opened;
  /** Resolves, with the reason, when the connection has ended. */
  closed;
  #socket;
  #calls = /* @__PURE__ */ new Map();
  #listeners = /* @__PURE__ */ new Set();
  /** The frames of each running transaction. The two directions never share an id. */
  #transactions = /* @__PURE__ */ new Map();
  #lastId = 0;
  #lastTx = 0;
  #refusal;
  #cause;
  constructor(address, ticket, Class) {
    let ended;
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
      }
    });
    this.opened = this.#socket.opened;
  }
  /** The bytes that are queued, and have not left yet. */
  get buffered() {
    return this.#socket.buffered;
  }
  close() {
    this.#socket.send({ type: Type.bye });
    this.#socket.close(new HaulError("closed", "the connection is closed"));
  }
  /** Sends a control message, and returns its result. */
  request(op, fields = {}) {
    return new Promise((resolve, reject) => {
      if (this.#cause) throw this.#cause;
      const id = ++this.#lastId;
      const ack2 = this.#socket.send({ type: Type.utf8Data, payload: encoder.encode(JSON.stringify({ ...fields, id, op })) });
      this.#calls.set(id, { ack: ack2, resolve: (result) => resolve(result), reject });
    });
  }
  /** Passes each event, such as those of a watch, to listener until the function returned is called. */
  onEvent(listener) {
    this.#listeners.add(listener);
    return () => this.#listeners.delete(listener);
  }
  /** Yields the bytes of a file from start up to end, in order. They are not checked against the file's digest. */
  async *read(ref, start = 0, end = Number.POSITIVE_INFINITY) {
    if (!Number.isSafeInteger(start) || start < 0 || !(end >= start))
      throw new HaulError("invalid_range", "a range needs 0 <= start <= end");
    const { transfer, tx: tx2, file } = await this.request("get", { ...ref, have: [] });
    const frames = this.#frames(tx2);
    try {
      const stop = Math.min(Math.floor(end), file.size);
      await frames.next();
      for (let at = start, asked = start; at < stop; ) {
        for (; asked < stop && asked - at < readWindow; asked += fetchSize) {
          this.#socket.send({ type: Type.txFetch, tx: tx2, offset: asked, end: Math.min(asked + fetchSize, stop) });
        }
        const chunk = await frames.next();
        if (chunk?.offset !== at) throw new HaulError("incomplete", `the server stopped at byte ${at}`, true);
        at += chunk.payload.length;
        yield chunk.payload;
      }
    } finally {
      this.#end(tx2, frames);
      if (!ref.transfer) await this.request("abort", { transfer }).catch(() => void 0);
    }
  }
  /** Reserves a transaction for an upload. */
  offer() {
    const tx2 = ++this.#lastTx;
    const frames = this.#frames(tx2);
    return {
      tx: tx2,
      serve: (name, source) => this.#serve(tx2, frames, name, source).finally(() => this.#end(tx2, frames)),
      cancel: (error) => this.#end(tx2, frames, error)
    };
  }
  async #serve(tx2, frames, name, source) {
    if (!frames.ended) this.#socket.send({ type: Type.txStart, tx: tx2, size: source.size, flow: pull, payload: encoder.encode(name) });
    for (let served = 0; served < source.size; ) {
      const fetch2 = await frames.next();
      if (!fetch2) return;
      const range = [fetch2.offset, Math.min(fetch2.end, source.size)];
      await this.#sendRange(tx2, frames, range, source);
      served += range[1] - range[0];
    }
    if (frames.ended) await frames.next();
    else this.#socket.send({ type: Type.txFinish, tx: tx2 });
    frames.end();
    if (source.size > smallUpload) await this.#socket.flush();
  }
  async #sendRange(tx2, frames, [start, end], source) {
    let offset = start;
    for await (let bytes of source.read(start, end)) {
      while (bytes.length > 0) {
        const payload = bytes.subarray(0, await this.#socket.room());
        if (frames.ended) {
          frames.drop();
          return;
        }
        this.#socket.send({ type: Type.txChunk, tx: tx2, offset, payload });
        source.sent?.(offset, offset + payload.length);
        offset += payload.length;
        bytes = bytes.subarray(payload.length);
      }
    }
  }
  #frames(tx2) {
    const frames = this.#transactions.get(tx2) ?? new Queue();
    this.#transactions.set(tx2, frames);
    if (this.#cause) frames.end(this.#cause);
    return frames;
  }
  #end(tx2, frames, error) {
    if (!frames.ended) this.#socket.send({ type: Type.txCancel, tx: tx2 });
    frames.drop(error);
    this.#transactions.delete(tx2);
  }
  #receive(frame) {
    if (frame.type === Type.utf8Data) this.#onMessage(JSON.parse(decoder.decode(frame.payload)));
    else if (frame.type === Type.error)
      this.#onRefusal(JSON.parse(decoder.decode(frame.payload)));
    else if (frame.type === Type.txStart) this.#frames(frame.tx).push(frame);
    else if (frame.type === Type.txChunk || frame.type === Type.txFetch) this.#transactions.get(frame.tx)?.push(frame);
    else if (frame.type === Type.txFinish || frame.type === Type.txCancel) this.#transactions.get(frame.tx)?.end();
  }
  #onMessage(message) {
    const call = this.#calls.get(message.id ?? 0);
    if (call && (message.error || message.result)) {
      this.#calls.delete(message.id ?? 0);
      if (message.error) call.reject(fromRefusal(message.error));
      else call.resolve(message.result);
    } else if (message.event) {
      for (const listener of this.#listeners) listener(message);
      if (message.event === "shutdown") this.#leave();
    }
  }
  /** Ends the session of a server that is stopping, so that its work resumes on another. */
  #leave() {
    this.#socket.send({ type: Type.bye });
    this.#socket.close(new HaulError("closed", "the server is stopping", true));
  }
  #onRefusal({ ack: ack2, tx: tx2, error }) {
    if (tx2 !== void 0) this.#transactions.get(tx2)?.end(fromRefusal(error));
    else if (ack2 === void 0) this.#refusal = fromRefusal(error);
    for (const [id, call] of this.#calls) {
      if (call.ack === ack2) this.#onMessage({ id, error });
    }
  }
};
export {
  HaulError,
  connect
};
