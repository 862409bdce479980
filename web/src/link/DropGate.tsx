import { useCallback, useEffect, useState } from "preact/hooks";
import { Brand } from "../components/Brand.tsx";
import { Button } from "../components/Button.tsx";
import { Field } from "../components/Field.tsx";
import { Form, textOf } from "../components/Form.tsx";
import { Lead } from "../components/Lead.tsx";
import { call, codeOf, sentence } from "../page/api.ts";
import type { DropView, Identity } from "../page/model.ts";
import { Drop, type OpenDrop } from "./Drop.tsx";

/** Opens a drop, after asking for its password if it has one. */
export function DropGate({ url, secret }: { url: string; secret: string }) {
  const [drop, setDrop] = useState<OpenDrop>();
  const [refusal, setRefusal] = useState<unknown>();
  const open = useCallback(
    async (password?: string) => {
      const credential = { token: secret, password };
      const look = () => call<DropView>(credential, "GET", `d/${encodeURIComponent(secret)}`);
      const view = await look();
      const { id } = await call<Identity>(credential, "GET", "api/v1/whoami");
      setDrop({ ...credential, id, url, view, look });
    },
    [url, secret],
  );
  useEffect(() => {
    open().catch(setRefusal);
  }, [open]);

  if (drop) return <Drop {...drop} />;
  if (!refusal) return null;
  return (
    <main class="solo">
      <Brand />
      {codeOf(refusal) === "password_required" ? (
        <div class="card sheet">
          <Lead icon="lock" tone="accent" title="This link needs a password">
            Whoever sent you the link can tell you what it is.
          </Lead>
          <Form action="Open" onSubmit={(values) => open(textOf(values, "password"))}>
            <Field label="Password" name="password" type="password" sole />
          </Form>
        </div>
      ) : (
        <div class="card sheet">
          <Lead icon="alert" tone="warn" title="That did not work">
            {sentence(refusal)}
          </Lead>
          <Button onClick={() => location.reload()}>Try again</Button>
        </div>
      )}
    </main>
  );
}
