import { HaulError } from "../camp/errors.ts";
import { send } from "../camp/http.ts";

/** The server's address with a final slash. The page's scripts are in its assets folder, under any sub-path. */
export const base = new URL("..", import.meta.url).href;

/** A token, or a link's secret with its password. */
export interface Credential {
  token: string;
  password?: string;
}

const PATIENCE_MS = 30_000;

/** Makes a request to a path below the server's address. */
export async function call<T>(credential: Credential, method: string, path: string, body?: object): Promise<T> {
  if (!/^[ -~]+$/.test(credential.token)) throw new HaulError("unauthorized", "that is not a token");
  const response = await send({ url: base, ...credential }, `/${path}`, {
    method,
    headers: { Accept: "application/json", ...(body && { "Content-Type": "application/json" }) },
    body: body ? JSON.stringify(body) : null,
    // With credentials, the 401 of a link's own address would raise the browser's password dialog.
    credentials: path.startsWith("api/") ? "same-origin" : "omit",
    signal: AbortSignal.timeout(PATIENCE_MS),
  });
  if (response.status === 204) return undefined as T;
  return response.json().catch(() => {
    throw new HaulError("proxy", "the answer was cut short, or is not from Haul", true);
  });
}

export const codeOf = (error: unknown) => (error instanceof HaulError ? error.code : undefined);

const ADVICE: Record<string, string> = {
  offline: " Check your connection.",
  proxy: " Try again in a moment.",
  proxy_limit: " Ask whoever runs the server to raise its limit on the size of a request.",
  expired: " Ask whoever gave it to you for a new one.",
};

/** Makes a sentence of a message, or of an error's, and adds what to do where it does not say. */
export function sentence(cause: unknown): string {
  const { code = "", message = String(cause) } = cause as { code?: string; message?: string };
  return message.charAt(0).toUpperCase() + message.slice(1) + (/[.!?]$/.test(message) ? "" : ".") + (ADVICE[code] ?? "");
}
