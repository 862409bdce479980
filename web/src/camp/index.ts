// A client for Haul's CAMP endpoint. It uses no DOM, so it runs in a page, a Worker and Node.

export type { Connection, ConnectOptions, Offer, Source } from "./connection.ts";
export { connect } from "./connection.ts";
export { HaulError } from "./errors.ts";
export type { FileInfo, Range, Ref, ServerEvent } from "./types.ts";
