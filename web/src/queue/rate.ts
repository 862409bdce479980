const WINDOW_MS = 5000;
const MIN_SPAN_MS = 400;

/** Measures how fast a count has grown over the last few seconds. */
export class Rate {
  private samples: { time: number; bytes: number }[] = [];

  note(bytes: number): void {
    const time = performance.now();
    this.samples = [...this.samples.filter((sample) => time - sample.time < WINDOW_MS), { time, bytes }];
  }

  reset(): void {
    this.samples = [];
  }

  /** It is 0 until there is enough to tell by. */
  get perSecond(): number {
    const [first, last] = [this.samples[0], this.samples.at(-1)];
    if (!first || !last || last.time - first.time < MIN_SPAN_MS) return 0;
    return (1000 * (last.bytes - first.bytes)) / (last.time - first.time);
  }
}
