import { HaulError } from "./errors.ts";

export const Type = {
  txStart: 0x00,
  txChunk: 0x01,
  txFinish: 0x02,
  txFetch: 0x03,
  txCancel: 0x04,
  binaryData: 0xf9,
  utf8Data: 0xfa,
  pingPong: 0xfb,
  error: 0xfc,
  ack: 0xfd,
  bye: 0xfe,
  endpointInfo: 0xff,
} as const;

export const version = 1;
export const featureTransactions = 1;
export const pull = 1;
export const maxPayload = 1 << 20;
/** The length of the longest fixed part of a frame. */
export const maxHeader = 33;

/** A CAMP frame. Each type uses only some fields. Offsets above 2^53 lose precision, and Haul has none. */
export interface Frame {
  type: number;
  ack: number;
  tx: number;
  version: number;
  flags: number;
  size: number;
  flow: number;
  offset: number;
  end: number;
  payload: Uint8Array;
}

export type Outline = Pick<Frame, "type"> & Partial<Frame>;

type Field = [name: Exclude<keyof Frame, "type" | "payload">, length: 1 | 4 | 8];

const ack: Field = ["ack", 4];
const tx: Field = ["tx", 4];

/** The fields between a frame's SID and type, and its payload. */
const layouts: Record<number, Field[]> = {
  [Type.txStart]: [ack, tx, ["size", 8], ["flow", 1]],
  [Type.txChunk]: [tx, ["offset", 8]],
  [Type.txFinish]: [ack, tx],
  [Type.txFetch]: [ack, tx, ["offset", 8], ["end", 8]],
  [Type.txCancel]: [ack, tx],
  [Type.binaryData]: [ack],
  [Type.utf8Data]: [ack],
  [Type.pingPong]: [],
  [Type.error]: [ack],
  [Type.ack]: [ack],
  [Type.bye]: [ack],
  [Type.endpointInfo]: [ack, ["version", 4], ["flags", 8]],
};

/** Encodes a frame into the start of buffer, and returns that part. */
export function encode(sid: bigint, frame: Outline, buffer: Uint8Array<ArrayBuffer>): Uint8Array<ArrayBuffer> {
  const view = new DataView(buffer.buffer, buffer.byteOffset);
  view.setBigUint64(0, sid);
  view.setUint8(8, frame.type);
  let at = 9;
  for (const [name, length] of layouts[frame.type] ?? []) {
    const value = frame[name] ?? 0;
    if (length === 8) view.setBigInt64(at, BigInt(value));
    else if (length === 4) view.setUint32(at, value);
    else view.setUint8(at, value);
    at += length;
  }
  if (frame.payload) buffer.set(frame.payload, at);
  return buffer.subarray(0, at + (frame.payload?.length ?? 0));
}

/** Decodes a frame of the session with the given SID. Its payload shares data's memory. */
export function decode(sid: bigint, data: ArrayBuffer): Frame {
  const view = new DataView(data);
  const layout = data.byteLength > 8 ? layouts[view.getUint8(8)] : undefined;
  const header = layout?.reduce((sum, [, length]) => sum + length, 9) ?? Number.POSITIVE_INFINITY;
  if (!layout || data.byteLength < header || view.getBigUint64(0) !== sid) {
    throw new HaulError("malformed_frame", "the server sent something that is not a CAMP frame of this session");
  }
  const payload = new Uint8Array(data, header);
  const frame: Frame = { type: view.getUint8(8), ack: 0, tx: 0, version: 0, flags: 0, size: 0, flow: 0, offset: 0, end: 0, payload };
  let at = 9;
  for (const [name, length] of layout) {
    if (length === 8) frame[name] = Number(name === "size" ? view.getBigInt64(at) : view.getBigUint64(at));
    else frame[name] = length === 4 ? view.getUint32(at) : view.getUint8(at);
    at += length;
  }
  return frame;
}
