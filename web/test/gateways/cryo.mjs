// A Cryo 1.1.7 client that uploads to the server at HAUL_URL, and downloads again. It prints "passed".
import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { on } from "node:events";
import WebSocket from "ws";

const [TX_START, TX_CHUNK, TX_FINISH, TX_FLOW] = [0x00, 0x01, 0x02, 0x03];
const [UTF8DATA, PING_PONG, ERROR, ACK, BYE, ENDPOINT_INFO] = [0xfa, 0xfb, 0xfc, 0xfd, 0xfe, 0xff];
const MAX_PAYLOAD = 16 << 20;

const sid = randomBytes(8);
const url = new URL("/cryo", process.env.HAUL_URL);
url.searchParams.set("authorization", `Bearer ${process.env.HAUL_TOKEN}`);
url.searchParams.set("x-cryo-sid", String(sid.readBigUInt64BE()));
const socket = new WebSocket(url);
const arrivals = on(socket, "message", { close: ["close"] });

/** @param {number} n */
function uint32(n) {
  const bytes = Buffer.alloc(4);
  bytes.writeUInt32BE(n);
  return bytes;
}

/** @param {number} type @param {Buffer[]} fields */
function send(type, ...fields) {
  socket.send(Buffer.concat([sid, Buffer.of(type), ...fields]));
}

/** Returns the next frame that is no heartbeat. Its number is its ack or, for a chunk, its txid. */
async function next() {
  for (;;) {
    const { value, done } = await arrivals.next();
    assert(!done, "the connection ended");
    const data = /** @type {Buffer} */ (value[0]);
    assert.deepEqual(data.subarray(0, 8), sid);
    const frame = { type: data.readUInt8(8), number: data.readUInt32BE(9), rest: data.subarray(13) };
    if (frame.type === PING_PONG) {
      send(PING_PONG, uint32(frame.number), Buffer.from("pong"));
      continue;
    }
    if ([ENDPOINT_INFO, UTF8DATA, TX_START, TX_FINISH].includes(frame.type)) send(ACK, uint32(frame.number));
    return frame;
  }
}

/** @param {number} type */
async function expect(type) {
  const frame = await next();
  assert.equal(frame.type, type, frame.rest.subarray(0, 300).toString());
  return frame;
}

let acks = 0;

/** Sends a frame, and waits for its ACK. @param {number} type @param {Buffer[]} fields */
async function sendAcked(type, ...fields) {
  send(type, uint32(acks), ...fields);
  assert.equal((await expect(ACK)).number, acks++);
}

async function nextMessage() {
  for (;;) {
    const message = JSON.parse((await expect(UTF8DATA)).rest.toString());
    if (!message.progress) return message;
  }
}

/** @param {object} request */
async function call(request) {
  await sendAcked(UTF8DATA, Buffer.from(JSON.stringify({ id: acks, ...request })));
  const reply = await nextMessage();
  assert.equal(reply.error, undefined);
  return reply.result;
}

const info = Buffer.from("000000010000000000000001", "hex");
assert.deepEqual((await expect(ENDPOINT_INFO)).rest, info);
await sendAcked(ENDPOINT_INFO, info);
send(TX_FLOW, uint32(acks++), Buffer.of(1));
assert.equal(JSON.parse((await expect(ERROR)).rest.toString()).error.code, "unsupported");
await sendAcked(TX_FLOW, Buffer.of(0));

const name = "node/größe.bin";
const content = randomBytes(MAX_PAYLOAD + 1000);
await sendAcked(TX_START, uint32(0), Buffer.from(name));
send(TX_CHUNK, uint32(0), content.subarray(0, 1));
send(TX_CHUNK, uint32(0), content.subarray(1, 1 + MAX_PAYLOAD));
send(TX_CHUNK, uint32(0), content.subarray(1 + MAX_PAYLOAD));
await sendAcked(TX_FINISH, uint32(0));
const { event, tx, file } = await nextMessage();
assert.deepEqual([event, tx, file.name, file.size], ["stored", 0, name, content.length]);

const download = await call({ op: "get", name });
assert.deepEqual((await expect(TX_START)).rest, Buffer.concat([uint32(download.tx), Buffer.from(name)]));
const chunks = [];
let frame = await next();
for (; frame.type === TX_CHUNK; frame = await next()) {
  assert.equal(frame.number, download.tx);
  chunks.push(frame.rest);
}
assert.deepEqual([frame.type, frame.rest], [TX_FINISH, uint32(download.tx)]);
assert(Buffer.concat(chunks).equals(content), "the download differs from the upload");
const confirmed = await call({ op: "have", transfer: download.transfer, ranges: [[0, content.length]] });
assert.deepEqual(confirmed.missing, []);

await sendAcked(BYE);
assert((await arrivals.next()).done, "a frame followed the ACK of BYE");
console.log("passed");
