import { Dialog } from "./Dialog.tsx";
import { Form } from "./Form.tsx";

interface Props {
  title: string;
  action: string;
  onConfirm: () => unknown;
  onClose: () => void;
  children: string;
}

/** Asks before something that cannot be undone. */
export function Confirm({ title, action, onConfirm, onClose, children }: Props) {
  async function confirm() {
    await onConfirm();
    onClose();
  }
  return (
    <Dialog title={title} onClose={onClose}>
      <Form action={action} dangerous onSubmit={confirm} onCancel={onClose}>
        <p class="muted">{children}</p>
      </Form>
    </Dialog>
  );
}
