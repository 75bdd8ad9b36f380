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

/** Columns of whole trips: three from their rides, and three from their fares. */
export interface Trips {
  timeMs: Float64Array;
  area: Int32Array;
  millimiles: Float64Array;
  fareCents: Float64Array;
  tipCents: Float64Array;
  card: Int32Array;
}

export interface Malformed {
  place: number;
  detail: string;
  payload: string;
}

/** What became of the lines or rows of a piece of input. */
export interface Tally {
  count: number;
  lineCount: number;
  malformedCount: number;
  /** The first of them, up to the number asked for. */
  malformed: Malformed[];
  findings: Findings;
}

export interface Batch extends Columns, Tally {
  stream: Stream;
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

/** A batch with its columns in one buffer, which outlives the decoder's next call and can move between threads. */
export interface PackedBatch extends Omit<Batch, keyof Columns> {
  buffer: ArrayBuffer;
  idWordCount: number;
}

/** The copy is made in `spare` if it fits. */
export function pack(batch: Batch, spare?: ArrayBuffer): PackedBatch {
  const { stream, count, lineCount, malformedCount, malformed, findings } = batch;
  const idWordCount = count > 0 ? batch.idEnd[count - 1] : 0;
  const sizeBytes = idWordCount * 8 + count * COLUMN_BYTES_PER_EVENT;
  const buffer = spare && spare.byteLength >= sizeBytes ? spare : new ArrayBuffer(Math.ceil(sizeBytes * 1.1));
  for (const [name, column] of Object.entries(columnsIn(buffer, 0, count, idWordCount))) {
    column.set(batch[name as keyof Columns].subarray(0, column.length));
  }
  return { stream, count, lineCount, malformedCount, malformed, findings, buffer, idWordCount };
}

export function unpack(packed: PackedBatch): Batch {
  return batchOf(columnsIn(packed.buffer, 0, packed.count, packed.idWordCount), packed);
}

/** All batches are made here, so that they have one shape and the engine's loops are compiled once. */
export function batchOf(columns: Columns, rest: Omit<Batch, keyof Columns>): Batch {
  const { timeMs, amount, tipCents, tag, idHash, idEnd, place, offset, idWords } = columns;
  const { stream, count, lineCount, malformedCount, malformed, findings } = rest;
  // deno-fmt-ignore
  return {
    timeMs, amount, tipCents, tag, idHash, idEnd, place, offset, idWords,
    stream, count, lineCount, malformedCount, malformed, findings,
  };
}

const decoder = new TextDecoder("utf-8", { ignoreBOM: true });

/** The three ids in a taxi's id bytes. */
export function idsOf(bytes: Uint8Array): string[] {
  let start = 0;
  return [0, 1, 2].map(() => decoder.decode(bytes.subarray(start, (start = bytes.indexOf(ID_END, start) + 1) - 1)));
}

/** What a batch shows about how well the input and the settings fit. */
export interface Findings {
  rideCount: number;
  /** Rides with no neighborhood, and how many of those have one with longitude and latitude swapped. */
  unknownCount: number;
  swappedCount: number;
  /** Local times in the hour that occurs twice. */
  repeatedCount: number;
  /** By zone, the rides whose zone the map lacks. */
  unknownZones: Map<string, number>;
  /** These four cover the thread's earlier batches too. */
  hasNumberedZones: boolean;
  hasTips: boolean;
  hasCards: boolean;
  otherPayments: string[];
}
