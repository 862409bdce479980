// The entry of the upload Worker. Reading, hashing and sending happen here, so that
// the page stays responsive and a hidden tab's slowed timers do not matter.
import type { FromWorker, ToWorker } from "./messages.ts";
import { Uploader } from "./uploader.ts";

const uploader = new Uploader((uploads) => postMessage({ type: "state", uploads } satisfies FromWorker));

addEventListener("message", (event: MessageEvent<ToWorker>) => uploader.handle(event.data));
