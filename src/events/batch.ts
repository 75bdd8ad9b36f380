import { ID_END } from "./roles.ts";
import type { Stream } from "./types.ts";

/** Decoded events of one stream: index `i` of each column is one event. */
export interface Columns {
  timeMs: Float64Array;
  /** A ride's distance in thousandths of a mile, or a fare's amount in cents. */
  amount: Float64Array;
  tipCents: Float64Array;
  /** A ride's neighborhood, or 1 for a fare paid by card. */
  tag: Int32Array;
  idHash: Int32Array;
  /** Where its ids end in `idWords`. They start where those of the event before it end. */
  idEnd: Int32Array;
  /** Which line of the chunk, or which message, it came from, counted from zero. */
  place: Int32Array;
  /** Where its line starts in the decoder's input. */
  offset: Int32Array;
  /** Medallion, licence and vendor in UTF-8, each followed by `ID_END`, then zeros up to a whole word. */
  idWords: Float64Array;
}

export interface Malformed {
  place: number;
  detail: string;
  payload: string;
}

export interface Batch extends Columns {
  stream: Stream;
  count: number;
  lineCount: number;
  malformedCount: number;
  /** The first of them, up to the number asked for. */
  malformed: Malformed[];
  /** Rides with no neighborhood, and how many of those have one with longitude and latitude swapped. */
  unknownCount: number;
  swappedCount: number;
}

export const COLUMN_BYTES_PER_EVENT = 44;

/** Lays columns over `buffer`, one after the other. The same arguments give the same places. */
export function columnsIn(buffer: ArrayBufferLike, byteOffset: number, count: number, idWordCount: number): Columns {
  const numbersAt = byteOffset + idWordCount * 8;
  const floats = (n: number): Float64Array => new Float64Array(buffer, numbersAt + n * count * 8, count);
  const integers = (n: number): Int32Array => new Int32Array(buffer, numbersAt + (6 + n) * count * 4, count);
  return {
    idWords: new Float64Array(buffer, byteOffset, idWordCount),
    timeMs: floats(0),
    amount: floats(1),
    tipCents: floats(2),
    tag: integers(0),
    idHash: integers(1),
    idEnd: integers(2),
    place: integers(3),
    offset: integers(4),
  };
}

/** A copy that outlives the decoder's next call and can move between threads. It is made in `spare` if it fits. */
export function detach(batch: Batch, spare?: ArrayBuffer): { batch: Batch; buffer: ArrayBuffer } {
  const idWordCount = batch.count > 0 ? batch.idEnd[batch.count - 1] : 0;
  const sizeBytes = idWordCount * 8 + batch.count * COLUMN_BYTES_PER_EVENT;
  const buffer = spare && spare.byteLength >= sizeBytes ? spare : new ArrayBuffer(Math.ceil(sizeBytes * 1.1));
  const copy = columnsIn(buffer, 0, batch.count, idWordCount);
  for (const [name, column] of Object.entries(copy)) {
    column.set(batch[name as keyof Columns].subarray(0, column.length));
  }
  return { batch: { ...batch, ...copy }, buffer };
}

const decoder = new TextDecoder("utf-8", { ignoreBOM: true });

/** The three ids in a taxi's id bytes. */
export function idsOf(bytes: Uint8Array): string[] {
  let start = 0;
  return [0, 1, 2].map(() => decoder.decode(bytes.subarray(start, (start = bytes.indexOf(ID_END, start) + 1) - 1)));
}
