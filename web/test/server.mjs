import { spawn } from "node:child_process";
import { once } from "node:events";
import { readFile } from "node:fs/promises";
import { join } from "node:path";
import { createInterface } from "node:readline";

/** The environment of a program under test: none of the user's settings, and no way to a cloud. */
export const environment = {
  ...Object.fromEntries(Object.entries(process.env).filter(([name]) => !/^(HAUL|AWS)_|_proxy$/i.test(name))),
  AWS_EC2_METADATA_DISABLED: "true",
  AWS_ACCESS_KEY_ID: "test",
  AWS_SECRET_ACCESS_KEY: "test",
  AWS_ENDPOINT_URL: "http://127.0.0.1:1",
};

/** A real `haul serve` on a free port. */
export class Server {
  url = "";
  token = "";
  /** What the last start said to open in a browser. */
  link = "";
  /** @type {import("node:child_process").ChildProcess | undefined} */
  #child;

  /**
   * @param {string} binary
   * @param {string} data
   */
  constructor(binary, data) {
    this.binary = binary;
    this.data = data;
  }

  /** @param {string[]} flags */
  async start(...flags) {
    const args = ["serve", "--listen", "127.0.0.1:0", "--data", this.data, "--log-level", "error", ...flags];
    const child = spawn(this.binary, args, { env: environment, stdio: ["ignore", "pipe", "inherit"] });
    this.#child = child;
    for await (const line of createInterface(child.stdout)) {
      this.url = /^Haul is listening on (\S+)/.exec(line)?.[1] ?? this.url;
      if (!line.startsWith("  http")) continue;
      this.link = line.trim();
      this.token = (await readFile(join(this.data, "admin-token"), "utf8")).trim();
      return;
    }
    throw new Error("the server did not start");
  }

  /** @param {NodeJS.Signals} signal */
  async kill(signal = "SIGKILL") {
    if (this.#child?.kill(signal)) await once(this.#child, "exit");
    this.#child = undefined;
  }

  /**
   * Makes a request to the API as the admin, and throws unless it succeeds.
   * @param {string} method
   * @param {string} path
   * @param {string | Uint8Array<ArrayBuffer>} [body]
   */
  async request(method, path, body) {
    const response = await fetch(`${this.url}/api/v1/${path}`, { method, body, headers: { Authorization: `Bearer ${this.token}` } });
    if (!response.ok) throw new Error(`${method} ${path}: ${await response.text()}`);
    return response;
  }

  /**
   * @param {"links" | "tokens"} list
   * @param {object} fields
   * @returns {Promise<{ id: string, url: string, token: string }>}
   */
  async create(list, fields) {
    return (await this.request("POST", list, JSON.stringify(fields))).json();
  }

  /**
   * @param {"files" | "transfers" | "links"} list
   * @returns {Promise<{ id: string, name: string, done: number, blake3: string }[]>}
   */
  async list(list) {
    return (await (await this.request("GET", `${list}?limit=1000`)).json())[list] ?? [];
  }

  /**
   * @param {string} name
   * @param {string | Uint8Array<ArrayBuffer>} content
   */
  async put(name, content) {
    await this.request("PUT", `files/${encodeURIComponent(name)}`, content);
  }

  /** @param {string} name */
  async get(name) {
    return Buffer.from(await (await this.request("GET", `files/${encodeURIComponent(name)}`)).arrayBuffer());
  }
}
