/**
 * A failure with one of the server's codes, or with one of this client's:
 * `offline` (the server is out of reach), `blocked` (HTTP gets through, and a WebSocket does not)
 * or `closed` (the connection ended).
 */
export class HaulError extends Error {
  override readonly name = "HaulError";
  readonly code: string;
  /** Whether the same thing may succeed later. */
  readonly retry: boolean;

  constructor(code: string, message: string, retry = false) {
    super(message);
    this.code = code;
    this.retry = retry;
  }
}

export interface Refusal {
  code: string;
  message: string;
  retry: boolean;
}

export function fromRefusal({ code, message, retry }: Refusal): HaulError {
  return new HaulError(code, message, retry);
}

const codeByStatus: Record<number, string> = { 401: "unauthorized", 403: "forbidden", 404: "not_found", 410: "expired" };

/** Reads the error in a response. One that is not Haul's comes from a proxy, and has the code `proxy`. */
export async function fromResponse(response: Response): Promise<HaulError> {
  const { status } = response;
  const passing = status >= 500 || status === 408 || status === 429;
  if (response.headers.get("Content-Type") !== "application/problem+json") {
    return new HaulError(
      status === 413 ? "proxy_limit" : "proxy",
      `something in front of the server answered with status ${status}`,
      passing,
    );
  }
  try {
    const problem = (await response.json()) as { code: string; detail: string; retry: boolean };
    return new HaulError(problem.code, problem.detail, problem.retry);
  } catch {
    // The answer to HEAD has no body.
    return new HaulError(codeByStatus[status] ?? "unavailable", `the server answered with status ${status}`, passing && status !== 507);
  }
}
