// The HTTP API's records, as api/openapi.yaml describes them.
import type { Range } from "../camp/index.ts";

export type Scope = "read" | "write" | "delete" | "share" | "admin";

export interface Identity {
  id: string;
  kind: "token" | "share" | "drop";
  scopes: Scope[];
  prefix?: string;
  quota?: number;
  used?: number;
}

export interface Token {
  id: string;
  label?: string;
  scopes: Scope[];
  prefix?: string;
  quota?: number;
  used: number;
  expires?: string;
  token?: string;
}

export interface Link {
  id: string;
  kind: "share" | "drop";
  name: string;
  label?: string;
  has_password: boolean;
  max_downloads?: number;
  downloads: number;
  max_size?: number;
  max_files?: number;
  size: number;
  files: number;
  expires?: string;
  url?: string;
}

export interface DropView {
  label?: string;
  expires?: string;
  bytes_left?: number;
  files_left?: number;
}

export interface Transfer {
  id: string;
  direction: "upload" | "download";
  name: string;
  /** -1 for a stream. */
  size: number;
  done: number;
  missing: Range[];
  updated: string;
  expires: string;
}
