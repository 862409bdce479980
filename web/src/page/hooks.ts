import { useLayoutEffect, useReducer, useRef, useState } from "preact/hooks";
import { sentence } from "./api.ts";

/** Something that changes outside of any component. */
export class Store {
  private readonly listeners = new Set<() => void>();

  subscribe(listener: () => void): () => void {
    this.listeners.add(listener);
    return () => this.listeners.delete(listener);
  }

  changed(): void {
    for (const listener of this.listeners) listener();
  }
}

/** Renders a component again whenever a store changes. */
export function useStore(store: Store): void {
  const [, render] = useReducer<number, void>((renders) => renders + 1, 0);
  useLayoutEffect(() => store.subscribe(render), [store]);
}

/** Runs one task at a time, and keeps the reason why the last one failed. */
export function useTask() {
  const running = useRef(false);
  const [state, setState] = useState<{ busy: boolean; error?: string }>({ busy: false });
  async function run(task: () => unknown) {
    if (running.current) return;
    running.current = true;
    setState({ busy: true });
    try {
      await task();
      setState({ busy: false });
    } catch (error) {
      setState({ busy: false, error: sentence(error) });
    } finally {
      running.current = false;
    }
  }
  return { ...state, run };
}
