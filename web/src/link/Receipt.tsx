import { Button } from "../components/Button.tsx";
import { Row } from "../components/Row.tsx";
import { Rows } from "../components/Rows.tsx";
import { count, facts, formatDate, formatSize } from "../page/format.ts";
import { useStore } from "../page/hooks.ts";
import { save } from "../page/save.ts";
import type { Queue } from "../queue/queue.ts";

/** Lists the files that the server has committed, as it described them. */
export function Receipt({ queue, title }: { queue: Queue; title: string }) {
  useStore(queue);
  const files = queue.uploads.flatMap(({ id, state }) => (state.phase === "done" && state.file ? [{ ...state.file, id }] : []));
  if (files.length === 0) return null;
  const total = formatSize(files.reduce((sum, file) => sum + file.size, 0));

  function saveAsText() {
    const entries = files.map((file) => `${file.name}\n  ${file.size} bytes, received ${file.created}\n  BLAKE3 ${file.blake3}\n`);
    const url = URL.createObjectURL(new Blob([[`Receipt: ${title}\n`, ...entries].join("\n")], { type: "text/plain" }));
    save(url, "receipt.txt");
    setTimeout(() => URL.revokeObjectURL(url), 60_000);
  }

  return (
    <section class="card" aria-label="Receipt">
      <div class="bar">
        <div>
          <h2>{count(files.length, "file")} received</h2>
          <p class="facts">
            {total}, stored and verified.{!queue.busy && " You can close this page."}
          </p>
        </div>
        <Button icon="download" onClick={saveAsText}>
          Save receipt
        </Button>
      </div>
      <Rows items={files}>
        {(file) => (
          <Row
            key={file.id}
            look={{ icon: "check", tone: "good" }}
            name={file.name}
            facts={facts(formatSize(file.size), formatDate(file.created), `BLAKE3 ${file.blake3.slice(0, 12)}…`)}
          />
        )}
      </Rows>
    </section>
  );
}
