import { fromResponse, HaulError } from "./errors.ts";

/** A server, and what to show it. */
export interface Target {
  /** The server's address, like https://files.example.org or with a path. */
  url: string;
  /** A token, or the secret of a link. */
  token?: string;
  /** A link's password. */
  password?: string;
}

export function addressOf(target: Target, path: string): string {
  return target.url.replace(/\/+$/, "") + path;
}

/** Makes a request with the target's credential, and throws a HaulError unless it succeeds. */
export async function send(target: Target, path: string, init: RequestInit): Promise<Response> {
  const headers = new Headers(init.headers);
  if (target.token) headers.set("Authorization", `Bearer ${target.token}`);
  if (target.password) headers.set("Haul-Password", encodeURIComponent(target.password));
  let response: Response;
  try {
    response = await fetch(addressOf(target, path), { ...init, headers });
  } catch {
    const reason: unknown = init.signal?.reason;
    if (reason instanceof HaulError) throw reason;
    throw new HaulError("offline", "the server cannot be reached", true);
  }
  if (!response.ok) throw await fromResponse(response);
  return response;
}
