// @ts-check
// Uploads a file with tus-js-client: tus-upload.mjs ENDPOINT TOKEN FILE all|pause
// "all" tries each of the client's ways. "pause" waits after one piece until standard input ends.
import { once } from "node:events";
import { createReadStream, readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { Readable } from "node:stream";

/** @typedef {typeof import("../../../web/node_modules/tus-js-client/lib/index.js")} Tus */
/** @typedef {ConstructorParameters<Tus["Upload"]>} UploadArguments */

/** @type {Tus} */
const tus = createRequire(new URL("../../../web/", import.meta.url))("tus-js-client");
const [endpoint, token, path = "", mode] = process.argv.slice(2);
const bytes = readFileSync(path);
const chunkSize = 100_000;

/**
 * @param {string} name
 * @param {unknown} source
 * @param {UploadArguments[1]} options
 * @param {boolean} [terminate] after the first piece
 */
function upload(name, source, options, terminate = false) {
  return new Promise((resolve, reject) => {
    const running = new tus.Upload(/** @type {UploadArguments[0]} */ (source), {
      endpoint: endpoint ?? null,
      headers: { Authorization: `Bearer ${token}` },
      metadata: { filename: `${name} é` },
      retryDelays: null,
      onError: reject,
      onSuccess: resolve,
      onChunkComplete() {
        if (terminate) running.abort(true).then(resolve, reject);
      },
      ...options,
    });
    running.start();
  });
}

if (mode === "all") {
  await upload("whole", createReadStream(path), {});
  await upload("pieces", bytes, { chunkSize });
  await upload("with upload", bytes, { chunkSize, uploadDataDuringCreation: true });
  await upload("deferred", bytes, { chunkSize: 4 * chunkSize, uploadLengthDeferred: true });
  await upload("stream", Readable.from([bytes], { objectMode: false }), { chunkSize, uploadLengthDeferred: true });
  await upload("overridden", bytes, { overridePatchMethod: true });
  await upload("terminated", bytes, { chunkSize }, true);
} else {
  let paused = false;
  await upload("paused", bytes, {
    chunkSize,
    retryDelays: Array(400).fill(100),
    async onBeforeRequest(request) {
      if (paused || request.getHeader("Upload-Offset") !== String(chunkSize)) return;
      paused = true;
      console.log("paused");
      await once(process.stdin.resume(), "end");
    },
    onShouldRetry() {
      console.log("retrying");
      return true;
    },
  });
}
