/** The pages of one column chunk, one at a time, so that memory follows the page and not the row group. */
import { crc32 } from "node:zlib";
import type { PageHeader } from "hyparquet";
import { parquetHeader } from "hyparquet/src/column.js";
import { UserError } from "../errors.ts";
import { readAt } from "../io/bytes.ts";
import { decompress } from "./codecs.ts";
import type { ColumnChunk } from "./footer.ts";
import { checkThrift } from "./thrift.ts";

const MAX_PAGE_MIB = 256;
const READ_BYTES = 1 << 18;
/** A header is seldom past the first, unless it has statistics of long strings. */
const HEADER_BYTES = [256, 1 << 20];
/** Buffers of columns that are done with. Fresh memory costs about as much as decompressing into it. */
const spares: ArrayBuffer[] = [];
const MAX_SPARE_BYTES = 1 << 22;

export interface PageBody {
  /** Says which rows are null. Absent in a dictionary, and in a column that cannot have nulls. */
  levels?: Uint8Array;
  values: Uint8Array;
}

/** `held` if it is large enough, and else another buffer in its place. */
function roomFor(sizeBytes: number, held: ArrayBuffer | undefined): ArrayBuffer {
  const buffer = held ?? spares.pop();
  if (buffer && buffer.byteLength >= sizeBytes) return buffer;
  buffer?.transfer(0);
  return new ArrayBuffer(Math.max(READ_BYTES, Math.ceil(sizeBytes * 1.05)));
}

export class Pages {
  readonly #file: Deno.FsFile;
  readonly #chunk: ColumnChunk;
  /** What was last read, and from where in the file. */
  #held: Uint8Array = new Uint8Array();
  #heldStart = 0;
  #packedBuffer?: ArrayBuffer;
  #pageBuffer?: ArrayBuffer;
  #bodyStart = 0;
  #nextStart: number;

  constructor(file: Deno.FsFile, chunk: ColumnChunk) {
    this.#file = file;
    this.#chunk = chunk;
    this.#nextStart = chunk.start;
  }

  /** Up to the chunk's end. They last until the next call. */
  #bytesAt(start: number, wantedBytes: number): Uint8Array {
    const leftBytes = this.#chunk.end - start, length = Math.min(wantedBytes, leftBytes);
    if (start < this.#heldStart || start + length > this.#heldStart + this.#held.length) {
      const readBytes = Math.min(Math.max(length + HEADER_BYTES[0], READ_BYTES), leftBytes);
      const buffer = this.#packedBuffer = roomFor(readBytes, this.#packedBuffer);
      this.#held = readAt(this.#file, this.#heldStart = start, new Uint8Array(buffer, 0, readBytes));
    }
    return this.#held.subarray(start - this.#heldStart, start - this.#heldStart + length);
  }

  #parseHeader(attempt: number = 0): PageHeader {
    const { buffer, byteOffset, length } = this.#bytesAt(this.#nextStart, HEADER_BYTES[attempt]);
    try {
      const reader = { view: new DataView(buffer, byteOffset, length), offset: 0 };
      checkThrift(reader.view);
      const header = parquetHeader(reader);
      this.#bodyStart = this.#nextStart + reader.offset;
      return header;
    } catch {
      if (attempt === 0) return this.#parseHeader(1);
      throw new Error("a page's header cannot be parsed");
    }
  }

  /** Moves on to the next page, without reading its body. */
  next(): PageHeader {
    if (this.#nextStart >= this.#chunk.end) throw new Error("it has fewer values than the footer says");
    const header = this.#parseHeader(), sizes = [header.compressed_page_size, header.uncompressed_page_size];
    if (!sizes.every((size) => Number.isInteger(size) && size >= 0) || this.#bodyStart + sizes[0] > this.#chunk.end) {
      throw new Error("a page states a size that cannot be");
    }
    checkPageSize(Math.max(...sizes));
    this.#nextStart = this.#bodyStart + sizes[0];
    return header;
  }

  /** That of the page whose header came last. It lasts until the next is asked for. */
  body(header: PageHeader): PageBody {
    const { codec, element } = this.#chunk, sizeBytes = header.uncompressed_page_size;
    const packed = this.#bytesAt(this.#bodyStart, header.compressed_page_size);
    if (header.crc !== undefined && crc32(packed) !== header.crc >>> 0) throw new Error("a page fails its checksum");
    const hasLevels = element.repetition_type !== "REQUIRED" && header.type !== "DICTIONARY_PAGE";
    const bytes = new Uint8Array(this.#pageBuffer = roomFor(sizeBytes, this.#pageBuffer), 0, sizeBytes);
    if (header.type === "DATA_PAGE_V2") {
      const { repetition_levels_byte_length: from, definition_levels_byte_length, is_compressed } = header
        .data_page_header_v2!;
      const to = from + definition_levels_byte_length;
      if (!(from >= 0 && from <= to && to <= sizeBytes)) throw new Error("a page states a size that cannot be");
      bytes.set(packed.subarray(0, to));
      decompress(is_compressed ? codec : "UNCOMPRESSED", packed.subarray(to), bytes.subarray(to));
      return { levels: hasLevels ? bytes.subarray(from, to) : undefined, values: bytes.subarray(to) };
    }
    decompress(codec, packed, bytes);
    if (!hasLevels) return { values: bytes };
    if (header.data_page_header?.definition_level_encoding !== "RLE") {
      throw new Error("a page marks its nulls in an unknown way");
    }
    const to = 4 + new DataView(bytes.buffer, bytes.byteOffset, bytes.length).getUint32(0, true);
    if (to > bytes.length) throw new Error("a page states a size that cannot be");
    return { levels: bytes.subarray(4, to), values: bytes.subarray(to) };
  }

  close(): void {
    for (const buffer of [this.#packedBuffer, this.#pageBuffer]) {
      if (buffer && buffer.byteLength <= MAX_SPARE_BYTES) spares.push(buffer);
      else buffer?.transfer(0);
    }
    this.#packedBuffer = this.#pageBuffer = undefined;
  }
}

export function checkPageSize(sizeBytes: number): void {
  if (sizeBytes <= MAX_PAGE_MIB * 2 ** 20) return;
  throw new UserError(
    `a page is past the limit of ${MAX_PAGE_MIB} MiB after decompression. If the file is sound, write it with smaller ` +
      "pages or row groups",
  );
}
