import type { FileInfo } from "../camp/index.ts";
import { Choice, Field } from "../components/Field.tsx";
import { textOf } from "../components/Form.tsx";
import { baseName } from "../page/format.ts";
import { Expiry } from "./Expiry.tsx";
import { LinkDialog } from "./LinkDialog.tsx";
import { useSession } from "./session.ts";

/** Shares a file, or one of the folders that it is in. */
export function ShareDialog({ file, onClose }: { file: FileInfo; onClose: () => void }) {
  const { prefix } = useSession();
  const folders = [...file.name.matchAll(/\//g)]
    .map(({ index }) => file.name.slice(0, index + 1))
    .filter((folder) => folder.startsWith(prefix))
    .map((folder): [string, string] => [folder, `The whole folder ${folder}`]);
  function request(values: FormData) {
    const folder = textOf(values, "folder");
    return { kind: "share", max_downloads: Number(values.get("max_downloads")), ...(folder ? { name: folder } : { file: file.id }) };
  }
  return (
    <LinkDialog title={`Share ${baseName(file.name)}`} request={request} onClose={onClose}>
      {folders.length > 0 && (
        <Choice label="What to share" name="folder" options={[["", "Only this file"], ...folders.reverse()]} initial="" />
      )}
      <div class="pair">
        <Expiry days={7} />
        <Field label="Download limit" name="max_downloads" type="number" placeholder="None" />
      </div>
    </LinkDialog>
  );
}
