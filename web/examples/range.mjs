// Writes the bytes of a file from START up to END to standard output.
// HAUL_URL=... HAUL_TOKEN=... node range.mjs NAME START END
import { pipeline } from "node:stream/promises";
import WebSocket from "ws"; // Node 22 and later have their own
import { connect } from "../dist/assets/camp.js";

const [name, start, end] = process.argv.slice(2);
const connection = await connect({ url: process.env.HAUL_URL, token: process.env.HAUL_TOKEN, WebSocket });
try {
  await pipeline(connection.read({ name }, Number(start), Number(end)), process.stdout);
} finally {
  connection.close();
}
