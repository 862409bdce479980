// Drives the CRSP gateway at HAUL_URL with two ws clients.
import assert from "node:assert/strict";
import { randomBytes, randomUUID } from "node:crypto";
import { on, once } from "node:events";
import { WebSocket } from "ws";

const { HAUL_URL: url = "", HAUL_TOKEN: token = "" } = process.env;

/** @param {string} peerId @param {string} [secret] */
function join(peerId, secret = token) {
  const query = new URLSearchParams({ channelId: "ABC12345", peerId, secret });
  const socket = new WebSocket(`${url.replace("http", "ws")}/ws?${query}`);
  const messages = on(socket, "message");
  /** @type {Promise<number>} */
  const closed = new Promise((resolve) => socket.on("close", resolve));
  const text = async () => String((await messages.next()).value[0]);
  /** @param {string} type */
  const payload = async (type) => {
    const message = JSON.parse(await text());
    assert.equal(message.header.type, type);
    return message.payload;
  };
  return { socket, closed, text, payload };
}

/** @param {string} type @param {object} payload */
const compose = (type, payload) =>
  JSON.stringify({ header: { type, id: randomUUID(), timestamp: new Date().toISOString() }, payload }, null, 1);

const [refusal] = await once(join("laptop", "wrong").socket, "error");
assert.match(refusal.message, /401/);

const laptop = join("laptop");
assert.deepEqual(await laptop.payload("ready"), { peerId: "laptop", channelId: "ABC12345", peer: null });
const phone = join("phone");
assert.equal((await phone.payload("ready")).peer.peerId, "laptop");
assert.equal((await laptop.payload("peer")).event, "joined");

const third = join("third");
assert.equal((await third.payload("error")).code, "CHANNEL_FULL");
assert.equal(await third.closed, 4501);

for (const message of [
  compose("data", { contentType: "text", data: "grüße 😀".repeat(20_000) }),
  compose("data", { contentType: "binary", data: randomBytes(1 << 20).toString("base64") }),
  compose("control", { command: "ping", metadata: null }),
]) {
  laptop.socket.send(message);
  assert.ok((await phone.text()) === message, "the message was changed");
  const ack = compose("ack", { messageId: JSON.parse(message).header.id, status: "success" });
  phone.socket.send(ack);
  assert.equal(await laptop.text(), ack);
}

phone.socket.close(1000);
assert.equal((await laptop.payload("peer")).event, "left");
laptop.socket.close(1000);
assert.deepEqual([await phone.closed, await laptop.closed], [1000, 1000]);
console.log("passed");
