import type { ComponentChildren } from "preact";
import { useEffect, useState } from "preact/hooks";
import { Alert } from "../components/Alert.tsx";
import { Button } from "../components/Button.tsx";
import { useFetched } from "./useFetched.ts";

const PAGE_SIZE = "25";

interface Props<T> {
  /** Both the list's path, and the field of its answer. */
  of: "files" | "links" | "tokens" | "transfers";
  query?: Record<string, string>;
  empty: ComponentChildren;
  children: (item: T) => ComponentChildren;
}

/** One page at a time of a list on the server, kept up to date. */
export function PagedList<T>({ of, query, empty, children }: Props<T>) {
  const list = `${of}?${new URLSearchParams({ ...query, limit: PAGE_SIZE })}`;
  const [place, setPlace] = useState({ list, cursors: [] as string[] });
  const cursors = place.list === list ? place.cursors : [];
  const wanted = `${list}&cursor=${encodeURIComponent(cursors.at(-1) ?? "")}`;
  const { value, path, error } = useFetched<Record<typeof of, T[] | null> & { cursor?: string }>(wanted);
  const items = value?.[of] ?? [];
  const next = value?.cursor;

  const emptied = path === wanted && items.length === 0;
  useEffect(() => {
    if (emptied) setPlace((old) => ({ ...old, cursors: old.cursors.slice(0, -1) }));
  }, [emptied]);

  return (
    <>
      <Alert text={error} mild />
      {value && items.length === 0 ? (
        empty
      ) : (
        <ul aria-label={of} aria-busy={path !== wanted}>
          {items.map(children)}
        </ul>
      )}
      {(next || cursors.length > 0) && (
        <nav class="foot" aria-label="Pages">
          <Button kind="quiet" disabled={cursors.length === 0} onClick={() => setPlace({ list, cursors: cursors.slice(0, -1) })}>
            Previous
          </Button>
          <span class="facts" aria-live="polite">
            Page {cursors.length + 1}
          </span>
          <Button kind="quiet" disabled={!next || path !== wanted} onClick={() => next && setPlace({ list, cursors: [...cursors, next] })}>
            Next
          </Button>
        </nav>
      )}
    </>
  );
}
