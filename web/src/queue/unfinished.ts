import type { Range } from "../camp/index.ts";
import { type Credential, call, codeOf } from "../page/api.ts";
import type { Transfer } from "../page/model.ts";
import { recall, remember } from "../page/storage.ts";
import { gaps } from "../upload/ranges.ts";

/** An upload that has not ended. A page cannot keep the file itself, so it has to be picked again. */
export interface Leftover {
  name: string;
  size: number;
  transfer?: string;
  durable: Range[];
}

export const MAX_LEFTOVERS = 200;

/** Keeps a credential's unfinished uploads across reloads. Other tabs share the store, so only own names are rewritten. */
export class Unfinished {
  /** Those of earlier visits that have not been picked again. */
  records: Leftover[];
  private readonly slot: string;

  constructor(
    owner: string,
    private readonly credential: Credential,
  ) {
    this.slot = `unfinished:${owner}`;
    this.records = this.stored();
  }

  private stored(): Leftover[] {
    return recall<Leftover[]>(this.slot) ?? [];
  }

  /** Replaces what is stored under the names with the leftovers. */
  store(names: ReadonlySet<string>, leftovers: Leftover[]): void {
    const all = [...leftovers, ...this.stored().filter(({ name }) => !names.has(name))];
    const begunFirst = all.sort((a, b) => Number(!a.transfer) - Number(!b.transfer));
    remember(this.slot, all.length > 0 ? begunFirst.slice(0, MAX_LEFTOVERS) : undefined);
  }

  /** Removes and returns the record of a name that has been picked again. */
  take(name: string): Leftover | undefined {
    const record = this.records.find((candidate) => candidate.name === name);
    if (record) this.records = this.records.filter((other) => other !== record);
    return record;
  }

  private forget(record: Leftover): void {
    if (this.take(record.name)) this.store(new Set([record.name]), []);
  }

  /** Asks the server how far each got, and forgets those that have finished or expired since. */
  async check(): Promise<void> {
    for (const record of this.records.filter(({ transfer }) => transfer)) {
      try {
        const { missing } = await call<Transfer>(this.credential, "GET", `api/v1/transfers/${record.transfer}`);
        record.durable = gaps(missing, record.size);
      } catch (error) {
        if (codeOf(error) === "not_found") this.forget(record);
      }
    }
  }

  /** Frees what the server holds of an upload. */
  async discard(record: Leftover): Promise<void> {
    try {
      if (record.transfer) await call(this.credential, "DELETE", `api/v1/transfers/${record.transfer}`);
    } catch (error) {
      if (codeOf(error) !== "not_found") throw error;
    }
    this.forget(record);
  }
}
