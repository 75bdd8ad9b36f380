/** Rows as CSV. A year of hourly rows is a million lines, so they are written as bytes, without a string for each. */
import { figuresOf, type Labels, type Row, WINDOW_LABELS } from "../row.ts";
import type { RowOutput } from "./sink.ts";

const FIGURE_COLUMNS = "number_of_rides,total_fare_amount,total_tip_amount,total_distance_miles,average_fare_amount," +
  "average_tip_amount,tip_per_mile,card_tip_per_mile";

const [COMMA, MINUS, DOT, ZERO, LF] = [44, 45, 46, 48, 10];
const WRITE_BYTES = 1 << 18;
/** Eight numbers, each below 10^21 and with four decimals. */
const MAX_FIGURES_BYTES = 256;
const encoder = new TextEncoder(), decoder = new TextDecoder("utf-8", { ignoreBOM: true });

/** A leading apostrophe keeps a spreadsheet from running a name as a formula. */
function textCell(text: string): string {
  const inert = /^\s*[=+\-@]|^[\t\r]/.test(text) ? `'${text}` : text;
  return /[",;\t\r\n]/.test(inert) ? `"${inert.replaceAll('"', '""')}"` : inert;
}

function putText(bytes: Uint8Array, at: number, text: string): number {
  return at + encoder.encodeInto(text, bytes.subarray(at)).written;
}

/** A comma, and a whole count of 10^-decimals. Returns where it ends. */
function putFixed(bytes: Uint8Array, start: number, units: number, decimals: number): number {
  let at = start;
  bytes[at++] = COMMA;
  if (units < 0) bytes[at++] = MINUS;
  const size = Math.abs(units);
  if (size >= 1e9) {
    const digits = String(size), point = digits.length - decimals;
    return putText(bytes, at, decimals > 0 ? `${digits.slice(0, point)}.${digits.slice(point)}` : digits);
  }
  let rest = size | 0, digitCount = 1;
  for (let limit = 10; limit <= rest; limit *= 10) digitCount++;
  const end = at + (decimals > 0 ? Math.max(digitCount, decimals + 1) + 1 : digitCount);
  const point = decimals > 0 ? end - 1 - decimals : -1;
  for (let to = end - 1; to >= at; to--) {
    if (to === point) bytes[to--] = DOT;
    const tens = rest / 10 | 0;
    bytes[to] = ZERO + rest - tens * 10;
    rest = tens;
  }
  return end;
}

/** To four decimals, with a tie going to the even digit as in Python and C. */
function putRatio(bytes: Uint8Array, at: number, value: number | null): number {
  if (value === null) return bytes[at] = COMMA, at + 1;
  const scaled = value * 1e4, rounded = Math.floor(scaled + 0.5), isSmall = Math.abs(scaled) < 1e11;
  if (isSmall && Math.abs(rounded - scaled) < 0.4999) return putFixed(bytes, at, rounded, 4);
  // Only a multiple of 1/32 can be an exact tie in binary. Other near-ties need all their digits.
  if (isSmall && Number.isInteger(value * 32)) return putFixed(bytes, at, rounded - (rounded & 1), 4);
  return putText(bytes, at, `,${value.toFixed(4)}`);
}

function putFigures(bytes: Uint8Array, start: number, row: Row): number {
  const figures = figuresOf(row);
  let at = putFixed(bytes, start, row.rides, 0);
  at = putFixed(bytes, at, row.fareCents, 2);
  at = putFixed(bytes, at, row.tipCents, 2);
  at = putFixed(bytes, at, row.distanceMillimiles, 3);
  at = putRatio(bytes, at, figures.average_fare_amount);
  at = putRatio(bytes, at, figures.average_tip_amount);
  at = putRatio(bytes, at, figures.tip_per_mile);
  return putRatio(bytes, at, figures.card_tip_per_mile);
}

/** Gathers lines until they are taken. */
export class CsvWriter {
  readonly #names = new Map<string, Uint8Array>();
  #bytes = new Uint8Array(1024);
  #length = 0;
  /** Rows come window by window, and formatting times costs more than all the rest. */
  #window = { startMs: NaN, endMs: NaN, cells: new Uint8Array() };

  readonly #labels: Labels;

  constructor(labels: Labels = WINDOW_LABELS) {
    this.#labels = labels;
  }

  /** Whether enough has gathered to be worth a write. */
  get isFull(): boolean {
    return this.#length >= WRITE_BYTES;
  }

  header(): this {
    this.#length = putText(this.#bytes, 0, `${["neighborhood", ...this.#labels.columns, FIGURE_COLUMNS]}\n`);
    return this;
  }

  row(row: Row): void {
    const { neighborhood, windowStartMs: startMs, windowEndMs: endMs } = row;
    if (startMs !== this.#window.startMs || endMs !== this.#window.endMs) {
      this.#window = { startMs, endMs, cells: encoder.encode(["", ...this.#labels.of(row)].join()) };
    }
    const name = this.#names.get(neighborhood) ??
      this.#names.getOrInsert(neighborhood, encoder.encode(textCell(neighborhood)));
    const { cells } = this.#window, mostBytes = name.length + cells.length + MAX_FIGURES_BYTES;
    if (this.#length + mostBytes > this.#bytes.length) {
      this.#bytes = new Uint8Array(this.#bytes.buffer.transferToFixedLength((this.#length + mostBytes) * 2));
    }
    const bytes = this.#bytes;
    bytes.set(name, this.#length);
    bytes.set(cells, this.#length + name.length);
    const end = putFigures(bytes, this.#length + name.length + cells.length, row);
    bytes[end] = LF;
    this.#length = end + 1;
  }

  /** The bytes last until the next row. */
  take(): Uint8Array {
    const bytes = this.#bytes.subarray(0, this.#length);
    this.#length = 0;
    return bytes;
  }
}

/** `write` must be done with the bytes when it returns. */
export function csvOutput(write: (bytes: Uint8Array) => void, labels?: Labels): RowOutput {
  const writer = new CsvWriter(labels).header(), finish = (): void => write(writer.take());
  return {
    row(row): void {
      writer.row(row);
      if (writer.isFull) finish();
    },
    finish,
  };
}

/** The eight figures, as CSV has them. */
export function figureCells(row: Row): string[] {
  const bytes = new Uint8Array(MAX_FIGURES_BYTES);
  return decoder.decode(bytes.subarray(1, putFigures(bytes, 0, row))).split(",");
}
