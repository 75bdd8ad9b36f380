/** The pages of one column chunk, one at a time, so that memory follows the page and not the row group. */
import { crc32 } from "node:zlib";
import { Encodings } from "hyparquet/src/constants.js";
import { UserError } from "../errors.ts";
import { readAt } from "../io/bytes.ts";
import { decompress } from "./codecs.ts";
import type { ColumnChunk } from "./footer.ts";
import { Thrift } from "./thrift.ts";

const MAX_PAGE_MIB = 256;
/** A header is seldom past the first, unless it has statistics of long strings. */
const HEADER_BYTES = [256, 1 << 20];
/** Buffers of columns that are done with. Fresh memory costs about as much as decompressing into it. */
const spares: ArrayBuffer[] = [];
const MIN_BUFFER_BYTES = 1 << 18, MAX_SPARE_BYTES = 1 << 22;
/** A page's type; and by type, the field of its header that has the rest. */
const DATA = 0, INDEX = 1, DICTIONARY = 2, DATA_V2 = 3, DETAILS = [50, 60, 70, 80];

export interface Page {
  isDictionary: boolean;
  /** Of rows, or of a dictionary's entries. */
  count: number;
  encoding: string;
  /** Where its body starts in the file. */
  start: number;
  /** As `Thrift.struct` numbers the fields of parquet.thrift's PageHeader. The library takes five times as long. */
  header: number[];
}

export interface PageBody {
  /** Says which rows are null. Absent in a dictionary, and in a column that cannot have nulls. */
  levels?: Uint8Array;
  values: Uint8Array;
}

export class Pages {
  readonly #file: Deno.FsFile;
  readonly #chunk: ColumnChunk;
  /** What was last read, and from where in the file. */
  #held: Uint8Array = new Uint8Array();
  #heldStart = 0;
  #buffers: Partial<Record<"packed" | "dictionary" | "data", ArrayBuffer>> = {};
  #nextStart: number;

  constructor(file: Deno.FsFile, chunk: ColumnChunk) {
    this.#file = file;
    this.#chunk = chunk;
    this.#nextStart = chunk.start;
  }

  /** It lasts until room for the same use is asked for. */
  #room(use: "packed" | "dictionary" | "data", sizeBytes: number): Uint8Array {
    let buffer = this.#buffers[use] ?? spares.pop();
    if (!buffer || buffer.byteLength < sizeBytes) {
      buffer?.transfer(0);
      buffer = new ArrayBuffer(Math.max(MIN_BUFFER_BYTES, Math.ceil(sizeBytes * 1.05)));
    }
    return new Uint8Array(this.#buffers[use] = buffer, 0, sizeBytes);
  }

  /** Up to the chunk's end. They last until the next call. A body is read together with the header after it. */
  #bytesAt(start: number, wantedBytes: number): Uint8Array {
    const leftBytes = this.#chunk.end - start, length = Math.min(wantedBytes, leftBytes);
    if (start < this.#heldStart || start + length > this.#heldStart + this.#held.length) {
      const room = this.#room("packed", Math.min(length + HEADER_BYTES[0], leftBytes));
      this.#held = readAt(this.#file, this.#heldStart = start, room);
    }
    return this.#held.subarray(start - this.#heldStart, start - this.#heldStart + length);
  }

  /** Fills `header`, and returns where it ends. */
  #parseHeader(header: number[], attempt: number = 0): number {
    const thrift = new Thrift(this.#bytesAt(this.#nextStart, HEADER_BYTES[attempt]));
    try {
      thrift.struct(header);
      return this.#nextStart + thrift.at;
    } catch {
      if (attempt === 0) return this.#parseHeader(header, 1);
      throw new Error("a page's header cannot be parsed");
    }
  }

  /** Moves on to the next page of rows or dictionary, without reading its body. */
  next(): Page {
    for (;;) {
      if (this.#nextStart >= this.#chunk.end) throw new Error("it has fewer values than the footer says");
      const header: number[] = [], start = this.#parseHeader(header), { 1: type, 2: size, 3: packedSize } = header;
      if (!(size >= 0 && packedSize >= 0 && start + packedSize <= this.#chunk.end)) {
        throw new Error("a page states a size that cannot be");
      }
      checkPageSize(Math.max(size, packedSize));
      this.#nextStart = start + packedSize;
      if (type === INDEX) continue;
      const count = header[DETAILS[type] + 1], encoding = Encodings[header[DETAILS[type] + (type === DATA ? 2 : 4)]];
      if (!(count >= 0)) throw new Error("a page's header cannot be parsed");
      return { isDictionary: type === DICTIONARY, count, encoding, start, header };
    }
  }

  /** It lasts until the next dictionary, or the next page of rows, is asked for. */
  body({ isDictionary, start, header }: Page): PageBody {
    const { codec, element } = this.#chunk, { 1: type, 2: sizeBytes, 3: packedSize, 4: checksum } = header;
    const packed = this.#bytesAt(start, packedSize);
    if (checksum !== undefined && crc32(packed) !== checksum >>> 0) throw new Error("a page fails its checksum");
    const hasLevels = element.repetition_type !== "REQUIRED" && !isDictionary;
    const bytes = this.#room(isDictionary ? "dictionary" : "data", sizeBytes);
    if (type === DATA_V2) {
      const { 85: levelBytes, 86: from, 87: isCompressed = 1 } = header, to = from + levelBytes;
      if (!(from >= 0 && from <= to && to <= sizeBytes)) throw new Error("a page states a size that cannot be");
      bytes.set(packed.subarray(0, to));
      decompress(isCompressed ? codec : "UNCOMPRESSED", packed.subarray(to), bytes.subarray(to));
      return { levels: hasLevels ? bytes.subarray(from, to) : undefined, values: bytes.subarray(to) };
    }
    decompress(codec, packed, bytes);
    if (!hasLevels) return { values: bytes };
    const { 53: levelEncoding } = header;
    if (Encodings[levelEncoding] !== "RLE") throw new Error("a page marks its nulls in an unknown way");
    const to = 4 + new DataView(bytes.buffer, 0, sizeBytes).getUint32(0, true);
    if (to > sizeBytes) throw new Error("a page states a size that cannot be");
    return { levels: bytes.subarray(4, to), values: bytes.subarray(to) };
  }

  close(): void {
    for (const buffer of Object.values(this.#buffers)) {
      if (buffer.byteLength <= MAX_SPARE_BYTES) spares.push(buffer);
      else buffer.transfer(0);
    }
    this.#buffers = {};
  }
}

export function checkPageSize(sizeBytes: number): void {
  if (sizeBytes <= MAX_PAGE_MIB * 2 ** 20) return;
  throw new UserError(
    `a page is past the limit of ${MAX_PAGE_MIB} MiB after decompression. If the file is sound, write it with smaller ` +
      "pages or row groups",
  );
}
