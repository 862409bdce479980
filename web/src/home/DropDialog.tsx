import { Field } from "../components/Field.tsx";
import { textOf } from "../components/Form.tsx";
import { parseSize } from "../page/format.ts";
import { Expiry } from "./Expiry.tsx";
import { LinkDialog } from "./LinkDialog.tsx";
import { useSession } from "./session.ts";

export function DropDialog({ onClose }: { onClose: () => void }) {
  const { prefix } = useSession();
  function request(values: FormData) {
    const folder = textOf(values, "folder").trim();
    const size = textOf(values, "max_size").trim();
    return {
      kind: "drop",
      label: textOf(values, "label").trim(),
      name: !folder || folder.startsWith(prefix) ? folder : prefix + folder,
      max_size: size ? parseSize(size) : 0,
      max_files: Number(values.get("max_files")),
    };
  }
  return (
    <LinkDialog title="New drop" request={request} onClose={onClose}>
      <p class="muted">Anyone with the link can send you files, and can see none.</p>
      <Field label="Title" name="label" placeholder="Send files" />
      <div class="pair">
        <Field label="Into folder" name="folder" placeholder="A new one" />
        <Expiry days={7} />
      </div>
      <div class="pair">
        <Field label="Size limit" name="max_size" placeholder="None, or 10 GiB" />
        <Field label="File limit" name="max_files" type="number" placeholder="None" />
      </div>
    </LinkDialog>
  );
}
