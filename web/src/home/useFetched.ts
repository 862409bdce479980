import { useEffect, useState } from "preact/hooks";
import { sentence } from "../page/api.ts";
import { useSession } from "./session.ts";

const REST_MS = 400;

/**
 * Gets a path of the API, and again whenever the session changes: one request at a time, with a rest between.
 * The last answer stays until the next is there, and `path` says which it was for.
 */
export function useFetched<T>(path: string) {
  const session = useSession();
  const [state, setState] = useState<{ value?: T; path?: string; error?: string }>({});
  useEffect(() => {
    let wanted = true;
    let stale = false;
    let fetching = false;
    async function refresh() {
      stale = true;
      if (fetching) return;
      for (fetching = true; wanted && stale; await new Promise((resolve) => setTimeout(resolve, REST_MS))) {
        stale = false;
        const news = await session.call<T>("GET", path).then(
          (value) => ({ value, path, error: undefined }),
          (error) => ({ error: sentence(error) }),
        );
        if (wanted) setState((old) => ({ ...old, ...news }));
      }
      fetching = false;
    }
    refresh();
    const unsubscribe = session.subscribe(refresh);
    return () => {
      wanted = false;
      unsubscribe();
    };
  }, [session, path]);
  return state;
}
