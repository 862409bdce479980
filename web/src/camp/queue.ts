/** Passes items from event handlers to one asynchronous reader. */
export class Queue<T> {
  #items: T[] = [];
  #ended: { error?: Error } | undefined;
  #wake: (() => void) | undefined;

  push(item: T): void {
    if (this.#ended) return;
    this.#items.push(item);
    this.#wake?.();
  }

  /** Ends the queue after the items that it holds. Only the first call counts. */
  end(error?: Error): void {
    this.#ended ??= error ? { error } : {};
    this.#wake?.();
  }

  /** Ends the queue at once. */
  drop(error?: Error): void {
    this.#items = [];
    this.end(error);
  }

  get ended(): boolean {
    return this.#ended !== undefined;
  }

  /** Returns the next item, or undefined after the last. It throws the error that ended the queue. */
  async next(): Promise<T | undefined> {
    while (this.#items.length === 0 && !this.#ended) {
      await new Promise<void>((resolve) => {
        this.#wake = resolve;
      });
    }
    if (this.#items.length === 0 && this.#ended?.error) throw this.#ended.error;
    return this.#items.shift();
  }
}
