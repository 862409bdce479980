import { once } from "node:events";
import { createServer, type IncomingMessage, request, type ServerResponse } from "node:http";
import { type AddressInfo, connect } from "node:net";
import { type Duplex, pipeline, Transform } from "node:stream";

/** Below this, a piece of a request is taken for a control message, and is never held. */
const BULK = 4096;

/** A reverse proxy that counts what a browser uploads, and can stall or refuse it. */
export class Front {
  uploaded = 0;
  blocksWebSockets = false;
  maxBody = Number.POSITIVE_INFINITY;
  /** If set, only paths below it are served, and it is stripped from them. */
  path = "";

  private allowed = Number.POSITIVE_INFINITY;
  private held: { meter: Transform; pass: () => void }[] = [];
  private readonly sockets = new Set<Duplex>();
  private readonly listener = createServer((incoming, response) => this.forward(incoming, response))
    .on("upgrade", (incoming, socket) => this.tunnel(incoming, socket))
    .on("connection", (socket) => this.sockets.add(socket));

  constructor(private readonly upstream: { url: string }) {}

  async start(): Promise<void> {
    await once(this.listener.listen(0, "127.0.0.1"), "listening");
  }

  stop(): void {
    this.listener.close();
    for (const socket of this.sockets) socket.destroy();
  }

  get url(): string {
    return `http://127.0.0.1:${(this.listener.address() as AddressInfo).port}${this.path}`;
  }

  /** Lets about so many more bytes through, and then holds uploads up. */
  stallAfter(bytes: number): void {
    this.allowed = this.uploaded + bytes;
  }

  /** Ends a stall. */
  release(): void {
    this.allowed = Number.POSITIVE_INFINITY;
    for (const { pass } of this.held.splice(0)) pass();
  }

  /** Ends a stall by breaking the connections that it holds. */
  cut(): void {
    for (const { meter } of this.held.splice(0)) meter.destroy();
    this.release();
  }

  private meter(): Transform {
    const meter = new Transform({
      transform: (chunk: Buffer, _, done) => {
        const pass = () => {
          this.uploaded += chunk.length;
          done(null, chunk);
        };
        if (this.uploaded >= this.allowed && chunk.length >= BULK) this.held.push({ meter, pass });
        else pass();
      },
    });
    return meter;
  }

  private forward(incoming: IncomingMessage, response: ServerResponse): void {
    const { method, headers, url = "" } = incoming;
    const status = !url.startsWith(`${this.path}/`) ? 404 : Number(headers["content-length"]) > this.maxBody ? 413 : 0;
    if (status) {
      incoming.resume().on("end", () => response.writeHead(status).end());
      return;
    }
    const { hostname, port } = new URL(this.upstream.url);
    const outgoing = request({ hostname, port, method, headers, path: url.slice(this.path.length) }, (answer) =>
      pipeline(answer, response.writeHead(answer.statusCode ?? 502, answer.headers), () => undefined),
    );
    outgoing.on("error", () => response.destroy());
    pipeline(incoming, this.meter(), outgoing, () => undefined);
  }

  private tunnel({ headers, url = "" }: IncomingMessage, socket: Duplex): void {
    if (this.blocksWebSockets || !url.startsWith(`${this.path}/`)) {
      socket.on("error", () => undefined).end("HTTP/1.1 403 Forbidden\r\nContent-Length: 0\r\n\r\n");
      return;
    }
    const { hostname, port } = new URL(this.upstream.url);
    const server = connect({ host: hostname, port: Number(port), noDelay: true });
    const lines = Object.entries(headers).map(([name, value]) => `${name}: ${value}\r\n`);
    server.write(`GET ${url.slice(this.path.length)} HTTP/1.1\r\n${lines.join("")}\r\n`);
    const close = () => {
      server.destroy();
      socket.destroy();
    };
    pipeline(socket, this.meter(), server, close);
    pipeline(server, socket, close);
  }
}
