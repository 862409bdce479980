import { useState } from "preact/hooks";
import { Button } from "../components/Button.tsx";
import { Confirm } from "../components/Confirm.tsx";
import { Empty } from "../components/Empty.tsx";
import { Row } from "../components/Row.tsx";
import { count, facts, formatExpiry, formatSize } from "../page/format.ts";
import type { Link } from "../page/model.ts";
import { DropDialog } from "./DropDialog.tsx";
import { PagedList } from "./PagedList.tsx";
import { useSession } from "./session.ts";

const titleOf = (link: Link) => link.label || link.name || "All files";

const tally = (used: number, limit: number | undefined, noun: string) => (limit ? `${used} of ${count(limit, noun)}` : count(used, noun));

function describe(link: Link): string {
  const size = formatSize(link.size) + (link.max_size ? ` of ${formatSize(link.max_size)}` : "");
  const use =
    link.kind === "drop"
      ? facts(link.label && link.name ? `Drop into ${link.name}` : "Drop", tally(link.files, link.max_files, "file"), size)
      : facts(link.label && link.name ? `Share of ${link.name}` : "Share", tally(link.downloads, link.max_downloads, "download"));
  return facts(use, link.has_password && "Password", formatExpiry(link.expires));
}

export function Links() {
  const session = useSession();
  const [creating, setCreating] = useState(false);
  const [revoking, setRevoking] = useState<Link>();
  const empty = (
    <Empty icon="link" title="No links yet">
      Share a file from the list of files, or make a drop so that others can send you theirs.
    </Empty>
  );
  return (
    <>
      <div class="bar">
        <p class="hint">A share gives files out. A drop takes files in.</p>
        {session.may("write") && (
          <Button icon="plus" onClick={() => setCreating(true)}>
            New drop
          </Button>
        )}
      </div>
      <PagedList<Link> of="links" empty={empty}>
        {(link) => (
          <Row
            key={link.id}
            look={link.kind === "drop" ? { icon: "inbox", tone: "violet" } : { icon: "link", tone: "accent" }}
            name={titleOf(link)}
            facts={describe(link)}
          >
            <Button kind="quiet" subject={titleOf(link)} onClick={() => setRevoking(link)}>
              Revoke
            </Button>
          </Row>
        )}
      </PagedList>
      {creating && <DropDialog onClose={() => setCreating(false)} />}
      {revoking && (
        <Confirm
          title="Revoke this link?"
          action="Revoke"
          onConfirm={() => session.call("DELETE", `links/${revoking.id}`)}
          onClose={() => setRevoking(undefined)}
        >
          {`The link to “${titleOf(revoking)}” stops working at once, for everyone. The files stay.`}
        </Confirm>
      )}
    </>
  );
}
