import { useEffect, useState } from "preact/hooks";
import type { FileInfo } from "../camp/index.ts";
import { IconButton } from "../components/Button.tsx";
import { Confirm } from "../components/Confirm.tsx";
import { Empty } from "../components/Empty.tsx";
import { Icon } from "../components/Icon.tsx";
import { Row } from "../components/Row.tsx";
import { lookOf } from "../components/Tile.tsx";
import { announce, complain } from "../components/Toasts.tsx";
import { facts, formatDate, formatExpiry, formatSize } from "../page/format.ts";
import { save } from "../page/save.ts";
import { PagedList } from "./PagedList.tsx";
import { ShareDialog } from "./ShareDialog.tsx";
import { useSession } from "./session.ts";

const TYPING_MS = 150;

const pathOf = (file: FileInfo) => `files/${file.name.split("/").map(encodeURIComponent).join("/")}`;

const describe = (file: FileInfo) =>
  facts(
    formatSize(file.size),
    formatDate(file.created),
    file.version > 1 && `Version ${file.version}`,
    file.expires && formatExpiry(file.expires),
  );

export function Files() {
  const session = useSession();
  const [typed, setTyped] = useState("");
  const [search, setSearch] = useState("");
  const [sharing, setSharing] = useState<FileInfo>();
  const [deleting, setDeleting] = useState<FileInfo>();
  useEffect(() => {
    const timer = setTimeout(() => setSearch(typed.trim()), TYPING_MS);
    return () => clearTimeout(timer);
  }, [typed]);

  async function download(file: FileInfo) {
    const { url } = await session.call<{ url: string }>("POST", `${pathOf(file)}?download&id=${file.id}`);
    const { pathname, search } = new URL(url); // the public address may not be the one that this browser can reach
    save(pathname + search);
  }

  async function remove(file: FileInfo) {
    await session.call("DELETE", pathOf(file));
    announce(`Deleted ${file.name}`);
  }

  const empty = search ? (
    <Empty icon="search" title="No file matches">{`No name contains “${search}”. Try a shorter part of it.`}</Empty>
  ) : (
    <Empty icon="folder" title="No files yet">
      Files appear here as they arrive, from this page or from anywhere else.
    </Empty>
  );
  return (
    <>
      <div class="bar">
        <div class="search">
          <Icon name="search" />
          <input
            class="input"
            type="search"
            aria-label="Search files"
            placeholder="Search files"
            maxLength={256}
            value={typed}
            onInput={(event) => setTyped(event.currentTarget.value)}
          />
        </div>
      </div>
      <PagedList<FileInfo> of="files" query={{ prefix: session.prefix, search }} empty={empty}>
        {(file) => (
          <Row key={file.name} look={lookOf(file.name)} name={file.name} facts={describe(file)}>
            <IconButton icon="download" label="Download" subject={file.name} onClick={() => download(file).catch(complain)} />
            {session.may("share") && <IconButton icon="link" label="Share" subject={file.name} onClick={() => setSharing(file)} />}
            {session.may("delete") && <IconButton icon="trash" label="Delete" subject={file.name} onClick={() => setDeleting(file)} />}
          </Row>
        )}
      </PagedList>
      {sharing && <ShareDialog file={sharing} onClose={() => setSharing(undefined)} />}
      {deleting && (
        <Confirm title="Delete this file?" action="Delete" onConfirm={() => remove(deleting)} onClose={() => setDeleting(undefined)}>
          {`“${deleting.name}” will be gone for good${deleting.version > 1 ? ", with its earlier versions" : ""}, and links to it will stop working.`}
        </Confirm>
      )}
    </>
  );
}
