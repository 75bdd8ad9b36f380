/** One column of a row group, a block of rows at a time. A block never spans two pages. */
import type { PageHeader, SchemaElement } from "hyparquet";
import { readPlain } from "hyparquet/src/plain.js";
import { type Converter, UNSURE, WIDTHS_BYTES } from "./converters.ts";
import type { ColumnChunk } from "./footer.ts";
import { decodeValues, type Scale, scaleOf, type Value, valueText } from "./general.ts";
import { BLOCK_ROWS, type Lane } from "./kernels.ts";
import { Pages } from "./pages.ts";
import { Runs } from "./runs.ts";

/** How a column's values become numbers. */
export interface Conversion {
  fast?: Converter;
  /** Gives `UNSURE` if the row must be looked at as a whole. The text of a null is empty. */
  ofText(text: string): number;
}

/** The values of a page or a dictionary, nulls aside. Those of a fixed width have a view too. */
interface Values {
  count: number;
  view?: DataView;
  at(number: number): Value;
}

function valuesOf(element: SchemaElement, encoding: string, bytes: Uint8Array, countOf: () => number): Values {
  const type = element.type!, widthBytes = WIDTHS_BYTES[type];
  if (encoding === "PLAIN" && widthBytes) {
    const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
    const at = (number: number): Value => readPlain({ view, offset: number * widthBytes }, type, 1, undefined)[0];
    return { count: Math.floor(bytes.length / widthBytes), view, at };
  }
  const decoded = decodeValues(element, encoding, bytes, countOf());
  const view = ArrayBuffer.isView(decoded)
    ? new DataView(decoded.buffer, decoded.byteOffset, decoded.byteLength)
    : undefined;
  return { count: decoded.length, view, at: (number) => decoded[number] };
}

/** How many of a page's rows are not null. */
function presentCount(levels: Uint8Array | undefined, rowCount: number): number {
  if (!levels) return rowCount;
  const runs = new Runs(levels, 1), marks = new Int32Array(BLOCK_ROWS);
  let count = 0;
  for (let left = rowCount; left > 0; left -= BLOCK_ROWS) {
    const size = Math.min(left, BLOCK_ROWS);
    runs.read(marks, size);
    for (let i = 0; i < size; i++) count += marks[i];
  }
  return count;
}

export class Column {
  readonly element: SchemaElement;
  readonly scale: Scale;
  readonly #pages: Pages;
  readonly #exactly: boolean;
  #dictionary?: Values & { numbers?: Float64Array; isUnsure?: boolean };
  /** Rows of the group that lie after the current page. */
  #laterRows: number;
  // The current page. It has either `#indexes` into the dictionary, or values of its own.
  #leftRows = 0;
  #levels?: Runs;
  #indexes?: Runs;
  #values!: Values;
  // The current block: where its values start among the page's own, and for each row its place among them or -1.
  #from = 0;
  #rowCount = 0;
  #valueCount = 0;
  readonly #places = new Int32Array(BLOCK_ROWS);
  readonly #blockIndexes = new Int32Array(BLOCK_ROWS);

  /** With `exactly`, the text of a 32-bit float has all its digits. */
  constructor(file: Deno.FsFile, chunk: ColumnChunk, rowCount: number, exactly: boolean) {
    this.element = chunk.element;
    this.scale = scaleOf(chunk.element);
    this.#pages = new Pages(file, chunk);
    this.#laterRows = rowCount;
    this.#exactly = exactly;
  }

  /** Passes over `skipRows`, and returns how many rows the next block can have. */
  prepare(skipRows: number): number {
    for (let left = skipRows;;) {
      if (left >= this.#leftRows) {
        const header = this.#nextDataPage(),
          rowCount = (header.data_page_header ?? header.data_page_header_v2)!.num_values;
        if (!(Number.isInteger(rowCount) && rowCount >= 0 && rowCount <= this.#laterRows)) {
          throw new Error("it has more values than the footer says");
        }
        left -= this.#leftRows;
        this.#laterRows -= this.#leftRows = rowCount;
        if (left < rowCount) this.#open(header, rowCount);
      } else if (left === 0) return Math.min(this.#leftRows, BLOCK_ROWS);
      else {
        this.advance(Math.min(left, BLOCK_ROWS));
        left -= this.#rowCount;
      }
    }
  }

  #nextDataPage(): PageHeader {
    for (;;) {
      const header = this.#pages.next();
      if (header.type === "DATA_PAGE" || header.type === "DATA_PAGE_V2") return header;
      if (header.type === "INDEX_PAGE") continue;
      const count = header.dictionary_page_header!.num_values;
      const values = valuesOf(this.element, "PLAIN", this.#pages.body(header).values.slice(), () => count);
      this.#dictionary = { ...values, count: Math.min(values.count, count) };
    }
  }

  #open(header: PageHeader, rowCount: number): void {
    const { encoding } = (header.data_page_header ?? header.data_page_header_v2)!;
    const { levels, values } = this.#pages.body(header), isIndexed = encoding.endsWith("_DICTIONARY");
    this.#levels = levels && new Runs(levels, 1);
    this.#indexes = isIndexed ? new Runs(values.subarray(1), values[0] ?? 0) : undefined;
    this.#values = isIndexed
      ? this.#dictionary ?? { count: 0, at: () => 0 }
      : valuesOf(this.element, encoding, values, () => presentCount(levels, rowCount));
    this.#from = this.#valueCount = 0;
  }

  /** Makes the next rows the current block. */
  advance(rowCount: number): void {
    this.#from += this.#valueCount;
    this.#leftRows -= this.#valueCount = this.#rowCount = rowCount;
    if (this.#levels && !this.#levels.skipRepeats(1, rowCount)) {
      const places = this.#places;
      let valueCount = 0;
      this.#levels.read(places, rowCount);
      for (let i = 0; i < rowCount; i++) places[i] = places[i] === 1 ? valueCount++ : -1;
      this.#valueCount = valueCount;
    }
    if (this.#indexes) this.#indexes.read(this.#blockIndexes, this.#valueCount);
    else if (this.#from + this.#valueCount > this.#values.count) throw new Error("a page ends within a value");
  }

  /** Row `i` of the block, or undefined for a null. */
  value(i: number): Value | undefined {
    const place = this.#valueCount < this.#rowCount ? this.#places[i] : i;
    return place < 0 ? undefined : this.#valueAt(this.#indexes ? this.#blockIndexes[place] : this.#from + place);
  }

  /** The same as a CSV file would have it. */
  text(i: number): string {
    return this.#textOf(this.value(i));
  }

  #valueAt(number: number): Value {
    if (number >= this.#values.count) throw new Error("an index lies outside its dictionary");
    return this.#values.at(number);
  }

  #textOf(value: Value | undefined): string {
    return value === undefined ? "" : valueText(value, this.element, this.scale, this.#exactly);
  }

  #convert({ fast, ofText }: Conversion, from: number, count: number, into: Float64Array): boolean {
    const { view } = this.#values;
    if (!(fast && view)) into.fill(UNSURE, 0, count);
    else if (!fast(view, from, count, into)) return false;
    let isUnsure = false;
    for (let i = 0; i < count; i++) {
      if (into[i] === UNSURE) {
        isUnsure = (into[i] = ofText(this.#textOf(this.#valueAt(from + i)))) === UNSURE || isUnsure;
      }
    }
    return isUnsure;
  }

  /** Fills the lane with the block's numbers. Returns whether any may be `UNSURE`. A dictionary is converted only once. */
  numbers(conversion: Conversion, lane: Lane): boolean {
    const count = this.#valueCount, into = lane.numbers;
    let isUnsure = false;
    if (!this.#indexes) isUnsure = this.#convert(conversion, this.#from, count, into);
    else if (count > 0) {
      const dictionary = this.#dictionary;
      if (!dictionary) throw new Error("it lacks its dictionary");
      if (!dictionary.numbers) {
        dictionary.numbers = new Float64Array(dictionary.count);
        dictionary.isUnsure = this.#convert(conversion, 0, dictionary.count, dictionary.numbers);
      }
      if (!lane.gather(dictionary.numbers, this.#blockIndexes, count)) {
        throw new Error("an index lies outside its dictionary");
      }
      isUnsure = dictionary.isUnsure!;
    }
    if (count === this.#rowCount) return isUnsure;
    const places = this.#places, absent = conversion.ofText("");
    for (let i = this.#rowCount - 1; i >= 0; i--) into[i] = places[i] < 0 ? absent : into[places[i]];
    return isUnsure || absent === UNSURE;
  }

  close(): void {
    this.#pages.close();
  }
}
