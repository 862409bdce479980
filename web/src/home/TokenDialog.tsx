import { useState } from "preact/hooks";
import { Copy } from "../components/Copy.tsx";
import { Dialog } from "../components/Dialog.tsx";
import { Field } from "../components/Field.tsx";
import { Form, textOf } from "../components/Form.tsx";
import { parseSize } from "../page/format.ts";
import type { Scope, Token } from "../page/model.ts";
import { Expiry } from "./Expiry.tsx";
import { useSession } from "./session.ts";

const SCOPES: Scope[] = ["read", "write", "delete", "share", "admin"];

export function TokenDialog({ onClose }: { onClose: () => void }) {
  const session = useSession();
  const [secret, setSecret] = useState<string>();
  async function create(values: FormData) {
    const quota = textOf(values, "quota").trim();
    const folder = textOf(values, "folder")
      .trim()
      .replace(/^\/+|\/+$/g, "");
    const { token } = await session.call<Token>("POST", "tokens", {
      label: textOf(values, "label").trim(),
      scopes: values.getAll("scope"),
      prefix: folder && `${folder}/`,
      quota: quota ? parseSize(quota) : 0,
      expires_in: Number(values.get("expires_in")),
    });
    setSecret(token);
  }
  return (
    <Dialog title={secret ? "Your token is ready" : "New token"} onClose={onClose}>
      {secret ? (
        <div class="form">
          <Copy text={secret} subject="the token" />
          <p class="hint">Copy it now: the server keeps only its hash, and cannot show it again.</p>
        </div>
      ) : (
        <Form action="Create token" onSubmit={create} onCancel={onClose}>
          <Field label="Label" name="label" placeholder="Who or what it is for" />
          <fieldset class="field">
            <legend>Scopes</legend>
            <div class="choices">
              {SCOPES.map((scope) => (
                <label key={scope}>
                  <input type="checkbox" name="scope" value={scope} defaultChecked={scope === "read" || scope === "write"} />
                  {scope}
                </label>
              ))}
            </div>
          </fieldset>
          <div class="pair">
            <Field label="Only in folder" name="folder" placeholder="Any" />
            <Field label="Quota" name="quota" placeholder="None, or 10 GiB" />
          </div>
          <Expiry days={0} />
        </Form>
      )}
    </Dialog>
  );
}
