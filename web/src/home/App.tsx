import { useCallback, useEffect, useState } from "preact/hooks";
import { HaulError } from "../camp/index.ts";
import { call, codeOf, sentence } from "../page/api.ts";
import type { Identity } from "../page/model.ts";
import { recall, remember } from "../page/storage.ts";
import { Home } from "./Home.tsx";
import { SignIn } from "./SignIn.tsx";
import { Session, SessionContext } from "./session.ts";

const RETRY_MS = 3000;

/** Returns the token of a sign-in link, which it takes out of the address bar. */
function takeLinkToken(): string | undefined {
  const token = new URLSearchParams(location.hash.slice(1)).get("token");
  if (token !== null) history.replaceState(null, "", location.pathname + location.search);
  return token || undefined;
}

async function identify(token: string): Promise<Identity> {
  const identity = await call<Identity>({ token }, "GET", "api/v1/whoami").catch((error) => {
    if (codeOf(error) !== "unauthorized") throw error;
    throw new HaulError("unauthorized", `${error.message}. Check that it was copied whole, or ask for a new one`);
  });
  if (identity.kind !== "token") throw new HaulError("unauthorized", "that is the secret of a link. Open the link itself");
  return identity;
}

export function App() {
  // Until this is set, a remembered token is being checked.
  const [state, setState] = useState<{ session?: Session; problem?: string }>();

  const signOut = useCallback((problem?: string) => {
    remember("token", undefined);
    setState({ problem });
  }, []);

  const signIn = useCallback(
    async (token: string) => {
      const identity = await identify(token);
      remember("token", token);
      const ended = () => signOut("Your token has expired or was revoked. Sign in with another.");
      setState({ session: new Session(token, identity, ended) });
    },
    [signOut],
  );

  useEffect(() => {
    async function enter(token: string | undefined) {
      if (!token) return setState({});
      try {
        await signIn(token);
      } catch (error) {
        setState((now) => (now?.session ? now : { problem: sentence(error) }));
        if (token !== recall("token")) return;
        if (codeOf(error) === "unauthorized") remember("token", undefined);
        else setTimeout(() => token === recall("token") && enter(token), RETRY_MS);
      }
    }
    function follow() {
      const token = takeLinkToken();
      if (token) enter(token);
    }
    enter(takeLinkToken() ?? recall("token"));
    addEventListener("hashchange", follow);
    return () => removeEventListener("hashchange", follow);
  }, [signIn]);

  if (!state) return null;
  if (!state.session) return <SignIn problem={state.problem} onToken={signIn} />;
  return (
    <SessionContext.Provider value={state.session}>
      <Home key={state.session.token} onSignOut={() => signOut()} />
    </SessionContext.Provider>
  );
}
