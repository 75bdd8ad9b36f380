import type { Trips } from "../events/batch.ts";
import type { Unmeasured } from "../events/types.ts";
import type { Row } from "../rows/row.ts";
import { discard, resized } from "./records.ts";
import { BLOCK_EVENTS } from "./ring.ts";
import { inOutputOrder, measuredRange, readRow, ROW, type RowShape, slotsPerWindow, writeSums } from "./rows.ts";

const { ROW_FLOATS, ROW_INTS, AREA, FLAGS, RIDES, FARE, TIP, DISTANCE, CARD_TIP, CARD_DISTANCE } = ROW;
const { UNMEASURED_RIDES, UNMEASURED_TIP, CARD_RIDES } = ROW;
/** A row's memory, counting spare capacity, its index slots and its place in the list of unsettled rows. */
const BYTES_PER_ROW = 136;

export interface WindowSettings extends RowShape {
  /** A trip is measured if its distance is above 0 and at most this. With `Infinity` every trip is, whatever its distance. */
  maxDistanceMiles: number;
}

/** A watermark that jumps must not make one commit long. */
const MAX_ROWS_LET_OUT = 20_000;

/** A row is unsettled from a change until it is reported as written. */
const CHANGED = 1, WRITTEN = 2, UNSETTLED = 4;

export interface RowChange {
  row: Row;
  /** False while the window waits for its watermark. */
  written: boolean;
}

// The window and the row of each trip of the block.
const windowNumbers = new Float64Array(BLOCK_EVENTS), rows = new Int32Array(BLOCK_EVENTS);

/** The sums of each window and neighborhood that has trips, in one array behind a hash index. */
export class Windows {
  count = 0;
  /** Rows that were ever written, and changes to those. */
  writtenCount = 0;
  correctionCount = 0;
  hasRowsToWrite = false;
  readonly unmeasured: Unmeasured = { no_distance: 0, past_max_distance: 0 };
  readonly #settings: WindowSettings;
  readonly #windowMs: number;
  readonly #measured: [number, number];
  /** Each window has a stretch of the index, with a slot for each area, so neighbouring windows seldom collide. */
  readonly #slotsPerWindow: number;
  #floats: Float64Array = new Float64Array(16 * ROW_FLOATS);
  #ints = new Int32Array(this.#floats.buffer);
  /** Row numbers plus one. */
  #index = new Int32Array(512);
  #unsettled: number[] = [];

  constructor(settings: WindowSettings) {
    this.#settings = settings;
    this.#windowMs = settings.windowMs;
    this.#measured = measuredRange(settings.maxDistanceMiles);
    this.#slotsPerWindow = slotsPerWindow(settings.names);
  }

  get bytes(): number {
    return this.count * BYTES_PER_ROW;
  }

  /** Adds a block of trips to their rows. */
  add(trips: Trips, rideFrom: number, fareFrom: number, count: number): void {
    this.#guessRows(trips.timeMs, trips.area, rideFrom, count);
    for (let i = 0; (i = this.#addGuessed(trips, rideFrom, fareFrom, i, count)) < count;) {
      this.#mark(rows[i] = this.#rowOf(windowNumbers[i], trips.area[rideFrom + i]), CHANGED);
    }
  }

  /** Takes each trip's row from its first slot. No read depends on another, so their cache misses overlap. */
  #guessRows(timeMs: Float64Array, area: Int32Array, from: number, count: number): void {
    const index = this.#index, mask = index.length - 1 | 0, windowMs = this.#windowMs, stride = this.#slotsPerWindow;
    for (let i = 0; i < count; i++) {
      const window = windowNumbers[i] = Math.floor(timeMs[from + i | 0] / windowMs);
      rows[i] = index[Math.imul(window, stride) + area[from + i | 0] & mask] - 1 | 0;
    }
  }

  /** Goes on from `first`, and returns the first trip whose guess is wrong or whose row is not yet marked, or `count`. */
  #addGuessed(trips: Trips, rideFrom: number, fareFrom: number, first: number, count: number): number {
    const { area, millimiles, fareCents, tipCents, card } = trips, floats = this.#floats, ints = this.#ints;
    const windowMs = this.#windowMs, least = this.#measured[0], most = this.#measured[1];
    for (let i = first; i < count; i++) {
      const at = Math.imul(rows[i], ROW_FLOATS), ride = rideFrom + i | 0, fare = fareFrom + i | 0;
      if (at < 0 || floats[at] !== windowNumbers[i] * windowMs || ints[at * 2 + AREA | 0] !== area[ride]) return i;
      if ((ints[at * 2 + FLAGS | 0] & CHANGED) === 0) return i;
      const distance = millimiles[ride], tip = tipCents[fare], byCard = card[fare];
      floats[at + RIDES | 0]++;
      floats[at + FARE | 0] += fareCents[fare];
      floats[at + TIP | 0] += tip;
      if (distance >= least && distance <= most) {
        floats[at + DISTANCE | 0] += distance;
        // Card or cash is a coin toss, so a product is cheaper than a branch.
        floats[at + CARD_TIP | 0] += tip * byCard;
        floats[at + CARD_DISTANCE | 0] += distance * byCard;
        floats[at + CARD_RIDES | 0] += byCard;
      } else {
        floats[at + UNMEASURED_RIDES]++;
        floats[at + UNMEASURED_TIP] += tip;
        this.unmeasured.no_distance += Number(distance < least);
        this.unmeasured.past_max_distance += Number(distance > most);
      }
    }
    return count;
  }

  #mark(row: number, flags: number): void {
    const at = row * ROW_INTS + FLAGS;
    if (!(this.#ints[at] & UNSETTLED)) this.#unsettled.push(row);
    this.#ints[at] |= flags | UNSETTLED;
  }

  /** The row's slot in the index, or the empty one where it would go. */
  #slotOf(window: number, area: number): number {
    const index = this.#index, mask = index.length - 1, startMs = window * this.#windowMs;
    // Stretches that collide do so as a whole, so each row takes steps of a length of its own.
    const step = (Math.imul(window, 0x9e3779b1) ^ Math.imul(area, 0x85ebca6b)) >>> 7 | 1;
    let slot = Math.imul(window, this.#slotsPerWindow) + area & mask;
    for (let row; (row = index[slot] - 1) >= 0; slot = slot + step & mask) {
      if (this.#floats[row * ROW_FLOATS] === startMs && this.#ints[row * ROW_INTS + AREA] === area) break;
    }
    return slot;
  }

  #rowOf(window: number, area: number): number {
    const slot = this.#slotOf(window, area);
    return this.#index[slot] > 0 ? this.#index[slot] - 1 : this.#open(slot, window * this.#windowMs, area);
  }

  #open(slot: number, startMs: number, area: number): number {
    const row = this.count++;
    if (this.count * ROW_FLOATS > this.#floats.length) this.#resize();
    for (let at = row * ROW_FLOATS + 1; at < this.count * ROW_FLOATS; at++) this.#floats[at] = 0;
    this.#floats[row * ROW_FLOATS] = startMs;
    this.#ints[row * ROW_INTS + AREA] = area;
    this.#index[slot] = row + 1;
    if (this.count * 3 > this.#index.length) this.#reindex();
    return row;
  }

  #resize(): void {
    this.#floats = resized(this.#floats, Math.ceil(this.count * 1.3 + 1024) * ROW_FLOATS);
    this.#ints = new Int32Array(this.#floats.buffer);
  }

  #reindex(): void {
    discard(this.#index);
    this.#index = new Int32Array(2 ** Math.ceil(Math.log2(this.count * 3 + this.#slotsPerWindow)));
    for (let row = 0; row < this.count; row++) {
      this.#index[this.#slotOf(this.#floats[row * ROW_FLOATS] / this.#windowMs, this.#ints[row * ROW_INTS + AREA])] =
        row + 1;
    }
  }

  #read(row: number): Row {
    return readRow(this.#settings, this.#floats, this.#ints, row);
  }

  #settle(row: number): void {
    const at = row * ROW_INTS + FLAGS;
    if (this.#ints[at] & WRITTEN) this.correctionCount++;
    else this.writtenCount++;
    this.#ints[at] = WRITTEN;
  }

  /**
   * Rows whose sums changed since the last call, those of closed windows, and those that `watermarkMs` now lets out.
   * Of the last it gives a limited number, and sets `hasRowsToWrite` if that leaves any.
   */
  takeChanges(watermarkMs: number, isClosed: (startMs: number) => boolean): RowChange[] {
    const changes: RowChange[] = [];
    this.hasRowsToWrite = false;
    this.#unsettled = this.#unsettled.filter((row) => {
      const flags = this.#ints[row * ROW_INTS + FLAGS], startMs = this.#floats[row * ROW_FLOATS];
      const isDue = startMs + this.#windowMs <= watermarkMs,
        hasTurn = (flags & CHANGED) !== 0 || changes.length < MAX_ROWS_LET_OUT;
      const written = (flags & WRITTEN) !== 0 || (isDue && hasTurn) || isClosed(startMs);
      this.hasRowsToWrite ||= isDue && !written;
      if (written || flags & CHANGED) changes.push({ row: this.#read(row), written });
      if (written) this.#settle(row);
      else this.#ints[row * ROW_INTS + FLAGS] = UNSETTLED;
      return !written;
    });
    return changes;
  }

  /** Drops the windows that have closed. `onRow` gets their unsettled rows, by window and then by name. */
  close(isClosed: (startMs: number) => boolean, onRow: (row: Row) => void): void {
    const floats = this.#floats, ints = this.#ints;
    const closing = Int32Array.from(this.#unsettled.filter((row) => isClosed(floats[row * ROW_FLOATS])));
    for (const row of inOutputOrder(this.#settings, floats, closing)) {
      this.#settle(row);
      onRow(this.#read(row));
    }
    this.#unsettled = [];
    let kept = 0;
    for (let row = 0; row < this.count; row++) {
      if (isClosed(floats[row * ROW_FLOATS])) continue;
      if (ints[row * ROW_INTS + FLAGS] & UNSETTLED) this.#unsettled.push(kept);
      ints.copyWithin(kept++ * ROW_INTS, row * ROW_INTS, (row + 1) * ROW_INTS);
    }
    this.count = kept;
    if (kept * 2 * ROW_FLOATS < floats.length) this.#resize();
    this.#reindex();
  }

  /** The rows of the window that starts before `timeMs` and ends after it. */
  rowsAcross(timeMs: number): Row[] {
    const startMs = Math.floor(timeMs / this.#windowMs) * this.#windowMs;
    if (startMs === timeMs) return [];
    const rows: Row[] = [];
    for (let row = 0; row < this.count; row++) {
      if (this.#floats[row * ROW_FLOATS] === startMs) rows.push(this.#read(row));
    }
    return rows;
  }

  restore({ row: saved, written }: RowChange, area: number): void {
    const row = this.#rowOf(saved.windowStartMs / this.#windowMs, area);
    writeSums(this.#floats, row, saved);
    if (written) this.#ints[row * ROW_INTS + FLAGS] = WRITTEN;
    else this.#mark(row, 0);
  }
}
