import { type Connection, connect } from "../camp/index.ts";
import { base } from "../page/api.ts";
import type { Session } from "./session.ts";

const POLL_MS = 3000;
const MAX_POLLS_BETWEEN_TRIES = 20;

/**
 * Tells the session whenever the server's files or transfers change, until the function returned is called.
 * Without a watch, as where WebSockets are blocked, it polls. Nothing is fetched for a hidden tab.
 */
export function keepLive(session: Session): () => void {
  let stopped = false;
  let connection: Connection | undefined;
  const refresh = () => document.hidden || stopped || session.changed();

  async function watch() {
    const opened = await connect({ url: base, token: session.token });
    connection = opened;
    try {
      if (stopped) return;
      opened.onEvent(({ event }) => (event === "ended" ? opened.close() : refresh()));
      await opened.request("watch", { prefix: session.prefix, cursor: "now" });
      await opened.closed;
    } finally {
      opened.close();
    }
  }

  async function run() {
    for (let polls = 1; !stopped; ) {
      polls = await watch().then(
        () => 1,
        () => Math.min(polls + 1, MAX_POLLS_BETWEEN_TRIES),
      );
      for (let left = polls; left > 0 && !stopped; left--) {
        refresh();
        await new Promise((resolve) => setTimeout(resolve, POLL_MS));
      }
    }
  }

  run();
  document.addEventListener("visibilitychange", refresh);
  return () => {
    stopped = true;
    connection?.close();
    document.removeEventListener("visibilitychange", refresh);
  };
}
