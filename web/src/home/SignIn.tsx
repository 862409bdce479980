import { Alert } from "../components/Alert.tsx";
import { Brand } from "../components/Brand.tsx";
import { Field } from "../components/Field.tsx";
import { Form, textOf } from "../components/Form.tsx";
import { Lead } from "../components/Lead.tsx";

/** People paste the token, or the whole sign-in link. */
const tokenIn = (text: string) => new URLSearchParams(text.trim().split("#")[1]).get("token") ?? text.trim();

export function SignIn({ problem, onToken }: { problem?: string; onToken: (token: string) => Promise<void> }) {
  return (
    <main class="solo">
      <Brand />
      <div class="card sheet">
        <Lead icon="key" tone="accent" title="Sign in">
          Send files of any size, and carry on where you left off.
        </Lead>
        <Alert text={problem} mild />
        <Form action="Sign in" onSubmit={(values) => onToken(tokenIn(textOf(values, "token")))}>
          <Field label="Token" name="token" type="password" autocomplete="current-password" placeholder="haul_…" sole />
        </Form>
      </div>
      <p class="hint">
        Whoever runs this server can give you a token. If that is you, it is in the file <code>admin-token</code> in the data folder.
      </p>
    </main>
  );
}
