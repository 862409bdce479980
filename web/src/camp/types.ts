/** Half-open: the bytes from start up to, but not including, end. */
export type Range = [start: number, end: number];

/** One immutable version of a name. */
export interface FileInfo {
  id: string;
  name: string;
  version: number;
  size: number;
  blake3: string;
  mtime: string;
  created: string;
  expires?: string;
}

/** Points to a file by its name, by its id, or by the id of a download. */
export interface Ref {
  name?: string;
  file?: string;
  transfer?: string;
}

/** A message from the server that answers no request. */
export interface ServerEvent {
  event: string;
  /** The id of the watch request that it belongs to, if any. */
  watch?: number;
  tx?: number;
  ranges?: Range[];
  file?: FileInfo;
  cursor?: string;
  /** With "shutdown", the seconds until the server stops. The connection closes after that event. */
  grace?: number;
}
