import { useState } from "preact/hooks";
import { Button } from "../components/Button.tsx";
import { Confirm } from "../components/Confirm.tsx";
import { Row } from "../components/Row.tsx";
import { facts, formatExpiry, formatSize } from "../page/format.ts";
import type { Token } from "../page/model.ts";
import { PagedList } from "./PagedList.tsx";
import { useSession } from "./session.ts";
import { TokenDialog } from "./TokenDialog.tsx";

const titleOf = (token: Token) => token.label || token.id;

const describe = (token: Token) =>
  facts(
    `Scopes: ${token.scopes.join(", ")}`,
    token.prefix && `Only ${token.prefix}`,
    `${formatSize(token.used)}${token.quota ? ` of ${formatSize(token.quota)}` : ""} used`,
    formatExpiry(token.expires),
  );

export function Tokens() {
  const session = useSession();
  const [creating, setCreating] = useState(false);
  const [revoking, setRevoking] = useState<Token>();
  return (
    <>
      <div class="bar">
        <p class="hint">A token signs in a person or a program.</p>
        <Button icon="plus" onClick={() => setCreating(true)}>
          New token
        </Button>
      </div>
      <PagedList<Token> of="tokens" empty={null}>
        {(token) => (
          <Row key={token.id} look={{ icon: "key", tone: "warn" }} name={titleOf(token)} facts={describe(token)}>
            {token.id === session.identity.id ? (
              <span class="tag">Yours</span>
            ) : (
              <Button kind="quiet" subject={titleOf(token)} onClick={() => setRevoking(token)}>
                Revoke
              </Button>
            )}
          </Row>
        )}
      </PagedList>
      {creating && <TokenDialog onClose={() => setCreating(false)} />}
      {revoking && (
        <Confirm
          title="Revoke this token?"
          action="Revoke"
          onConfirm={() => session.call("DELETE", `tokens/${revoking.id}`)}
          onClose={() => setRevoking(undefined)}
        >
          {`“${titleOf(revoking)}” stops working at once, and so do the links made with it. Its files stay.`}
        </Confirm>
      )}
    </>
  );
}
