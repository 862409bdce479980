// Drives the CLASP gateway at HAUL_URL with the protocol's own client.
import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { Clasp } from "@clasp-to/core";
import { WebSocket } from "ws";

Object.assign(globalThis, { WebSocket });
const { HAUL_URL: url = "", HAUL_TOKEN: token = "" } = process.env;
const feed = `${url.replace("http", "ws")}/clasp`;

/** @param {string} name */
const spell = (name) =>
  encodeURIComponent(name)
    .replace(/[!'()*]/g, (c) => `%${c.charCodeAt(0).toString(16).toUpperCase()}`)
    .replaceAll("%2F", "/");

/** @param {string} method @param {string} path @param {string} [body] @param {Record<string, string>} [headers] */
async function call(method, path, body, headers) {
  const answer = await fetch(url + path, { method, body, headers: { Authorization: `Bearer ${token}`, ...headers } });
  assert.ok(answer.ok, await answer.text());
  return answer;
}

/** @param {() => unknown} holds */
async function until(holds) {
  for (const deadline = Date.now() + 30_000; !holds(); await sleep(10)) {
    assert.ok(Date.now() < deadline, `gave up on ${holds}`);
  }
}

/** @param {unknown} value @param {string} key @returns {unknown} */
const field = (value, key) => Object(value)[key];

await assert.rejects(new Clasp(feed, { token: "wrong", reconnect: false }).connect(), /does not know this token/);

const names = ["*", "**", "a b/(c)+[d].txt", "§§/\u2028é", "100%2F", "x?#$^|\\"];
for (const name of names) await call("PUT", `/api/v1/files/${spell(name)}`, name);

const client = new Clasp(feed, { token, reconnect: false });
await client.connect();
assert.ok(client.session);
assert.equal(field(await client.get("/haul/files/%2A"), "name"), "*");

/** @param {string} pattern @param {{ maxRate?: number, epsilon?: number }} [options] */
function follow(pattern, options) {
  /** @type {Map<string, unknown>} */
  const values = new Map();
  const stop = client.on(pattern, (v, address) => (v === null ? values.delete(address) : values.set(address, v)), options);
  return { values, stop };
}

const files = follow("/haul/files/**", { maxRate: 10, epsilon: 0.5 });
const texts = follow("/haul/files/*/*.txt");
const events = follow("/haul/events/*");
const transfers = follow("/haul/transfers/*");
await until(() => files.values.size === names.length && texts.values.size === 1);
for (const name of names) assert.equal(field(files.values.get(`/haul/files/${spell(name)}`), "name"), name);

const tus = { "Tus-Resumable": "1.0.0" };
const made = await call("POST", "/tus/", undefined, { ...tus, "Upload-Length": "2", "Upload-Metadata": `filename ${btoa("up")}` });
const id = made.headers.get("Location")?.split("/").pop();
const chunk = { ...tus, "Content-Type": "application/offset+octet-stream" };
await call("PATCH", `/tus/${id}`, "x", { ...chunk, "Upload-Offset": "0" });
await until(() => field(transfers.values.get(`/haul/transfers/${id}`), "done") === 1);
await call("PATCH", `/tus/${id}`, "y", { ...chunk, "Upload-Offset": "1" });
await until(() => transfers.values.size === 0 && field(files.values.get("/haul/files/up"), "size") === 2);
await until(() => field(events.values.get("/haul/events/stored"), "address") === "/haul/files/up");

await call("DELETE", "/api/v1/files/up");
await until(() => !files.values.has("/haul/files/up") && events.values.has("/haul/events/removed"));

files.stop();
for (const write of [
  () => client.set("/haul/files/up", 1),
  () => client.emit("/haul/events/stored", { a: [1] }),
  () => client.stream("/haul/files/up", 1),
  () => client.bundle([{ set: ["/haul/files/up", 1] }]),
]) {
  client.clearError();
  write();
  await until(() => client.getLastError()?.code === 301);
}
await call("PUT", "/api/v1/files/later", "x");
await until(() => field(events.values.get("/haul/events/stored"), "address") === "/haul/files/later");
assert.equal(client.cached("/haul/files/later"), undefined);

client.close();
console.log("passed");
