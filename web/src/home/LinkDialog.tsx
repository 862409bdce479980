import type { ComponentChildren } from "preact";
import { useState } from "preact/hooks";
import { Alert } from "../components/Alert.tsx";
import { Copy } from "../components/Copy.tsx";
import { Dialog } from "../components/Dialog.tsx";
import { Field } from "../components/Field.tsx";
import { Form, textOf } from "../components/Form.tsx";
import { QRCode } from "../components/QRCode.tsx";
import { count, facts, formatExpiry, formatSize } from "../page/format.ts";
import type { Link } from "../page/model.ts";
import { useSession } from "./session.ts";

interface Props {
  title: string;
  /** Gives the request's fields, besides the expiry and the password. */
  request: (values: FormData) => object;
  onClose: () => void;
  children: ComponentChildren;
}

/** Makes a link, and then shows it. */
export function LinkDialog({ title, request, onClose, children }: Props) {
  const session = useSession();
  const [link, setLink] = useState<Required<Link>>();
  async function create(values: FormData) {
    const common = { expires_in: Number(values.get("expires_in")), password: textOf(values, "password") };
    setLink(await session.call<Required<Link>>("POST", "links", { ...common, ...request(values) }));
  }
  return (
    <Dialog title={link ? "Your link is ready" : title} onClose={onClose}>
      {link ? (
        <NewLink link={link} />
      ) : (
        <Form action="Create link" onSubmit={create} onCancel={onClose}>
          {children}
          <Field label="Password" name="password" type="password" autocomplete="new-password" placeholder="None" />
        </Form>
      )}
    </Dialog>
  );
}

function NewLink({ link }: { link: Required<Link> }) {
  const local = /^(localhost|127\.[\d.]+|\[::1\])$/.test(new URL(link.url).hostname);
  const limits = facts(
    formatExpiry(link.expires),
    link.max_downloads && count(link.max_downloads, "download"),
    link.max_size && `Up to ${formatSize(link.max_size)}`,
    link.max_files && count(link.max_files, "file"),
    link.has_password && "Needs its password",
  );
  return (
    <div class="form">
      <QRCode text={link.url} />
      <Copy text={link.url} subject="the link" />
      <p class="hint">{limits}. Copy it now: the server keeps only its hash, and cannot show it again.</p>
      <Alert
        mild
        text={local && "This address works only on this computer. For others, start the server with --listen and --public-url."}
      />
    </div>
  );
}
