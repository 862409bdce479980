import { createContext } from "preact";
import { useContext } from "preact/hooks";
import { call, codeOf } from "../page/api.ts";
import { Store } from "../page/hooks.ts";
import type { Identity, Scope } from "../page/model.ts";

/** A signed-in token. It changes, as a store, whenever the server's lists may have. */
export class Session extends Store {
  constructor(
    readonly token: string,
    readonly identity: Identity,
    private readonly onEnded: () => void,
  ) {
    super();
  }

  get prefix(): string {
    return this.identity.prefix ?? "";
  }

  may(scope: Scope): boolean {
    return this.identity.scopes.some((held) => held === scope || held === "admin");
  }

  async call<T>(method: string, path: string, body?: object): Promise<T> {
    try {
      const result = await call<T>({ token: this.token }, method, `api/v1/${path}`, body);
      if (method !== "GET") this.changed();
      return result;
    } catch (error) {
      if (codeOf(error) === "unauthorized") this.onEnded();
      throw error;
    }
  }
}

export const SessionContext = createContext<Session | undefined>(undefined);

export const useSession = () => useContext(SessionContext) as Session;
