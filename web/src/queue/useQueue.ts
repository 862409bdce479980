import { useEffect, useMemo } from "preact/hooks";
import { isMoving, Queue, totalOf } from "./queue.ts";

/** Gives a credential's queue. While that is busy the tab shows its progress, stays awake, and asks before it closes. */
export function useQueue(owner: string, token: string, password?: string): Queue {
  const queue = useMemo(() => new Queue(owner, { token, password }), [owner, token, password]);
  useEffect(() => {
    const title = document.title;
    let release: (() => void) | undefined;
    const unsubscribe = queue.subscribe(() => {
      const busy = queue.uploads.some(isMoving);
      const { size, sent } = totalOf(queue.uploads);
      document.title = busy ? `${Math.floor((100 * sent) / (size || 1))}% · ${title}` : title;
      if (!busy) release?.();
      release = busy ? (release ?? holdTab()) : undefined;
    });
    return () => {
      unsubscribe();
      release?.();
      document.title = title;
      queue.close();
    };
  }, [queue]);
  return queue;
}

function holdTab(): () => void {
  const ended = new AbortController();
  addEventListener("beforeunload", (event) => event.preventDefault(), { signal: ended.signal });
  // Browsers do not freeze a hidden tab that holds a lock. Plain HTTP has no locks.
  const held = new Promise((resolve) => ended.signal.addEventListener("abort", resolve));
  navigator.locks?.request("haul-uploading", { mode: "shared" }, () => held).catch(() => undefined);
  return () => ended.abort();
}
