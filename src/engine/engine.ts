/** The join and the window sums. It does no I/O and reads no wall clock. */
import { type Batch, idsOf } from "../events/batch.ts";
import { type Counts, perStream, type Stream, type Summary, zeroCounts } from "../events/types.ts";
import type { Row } from "../row.ts";
import { type Clock, finiteOrNull } from "./clock.ts";
import { type JoinChanges, Journal, replay } from "./journal.ts";
import * as record from "./records.ts";
import { FARE, RECORD_FLOATS, RECORD_INTS, type Records, RIDE } from "./records.ts";
import { DUPLICATE, JoinRing } from "./ring.ts";
import { type SavedTaxi, Taxis } from "./taxis.ts";
import { type RowChange, Windows } from "./windows.ts";

export interface EngineSettings {
  windowMs: number;
  /** Neighborhoods, by the numbers in a batch. */
  names: readonly string[];
  /** Whether to note changes for `takeChanges`. */
  journaled: boolean;
}

export interface Unmatched {
  stream: Stream;
  ids: string[];
  timeMs: number;
  source: number;
  sequence: number;
}

export interface EngineOutput {
  /** A row whose window has closed and whose last change `takeChanges` has not reported. They come in order. */
  onFinalRow(row: Row): void;
  /** `describe` works only during the call. */
  onUnmatched(describe: () => Unmatched): void;
}

/** Where a batch came from. */
export interface Origin {
  /** The number of a file or partition. */
  source: number;
  /** For a file: the line number of place 0. */
  firstLine?: number;
  /** For a live source: the messages, by place, and the partition's clock. */
  messages?: { sequence: number; arrivalMs: number }[];
  clock?: Clock;
}

/** An event of a batch that was not accepted. */
export interface Refused {
  index: number;
  reason: "duplicate" | "late" | "future";
}

export interface Checkpoint {
  horizonMs: number | null;
  summary: Summary;
}

export interface SavedEngine extends Checkpoint {
  /** In the order of their numbers. */
  taxis: Iterable<SavedTaxi>;
  chunks: Iterable<Uint8Array>;
  /** At least those that are unwritten or end after the horizon. */
  rows: Iterable<RowChange>;
}

export const MAX_FUTURE_MS = 3_600_000;
/** The join is partitioned by taxi, whatever the sources do, so streams that are split differently still meet. */
const RING_COUNT = 4;
const LATE = -1, FUTURE = -2;
/** Making room frees an eighth of the budget, so that its cost is spread over many batches. */
const ROOMY_SHARE = 7 / 8;
const SIDES: Record<Stream, number> = { rides: RIDE, fares: FARE };

export class Engine {
  /** Events before this time are late: their keys are gone, so a duplicate could not be told. */
  horizonMs: number = -Infinity;
  readonly #output: EngineOutput;
  readonly #taxis = new Taxis();
  readonly #rings = Array.from({ length: RING_COUNT }, () => new JoinRing());
  readonly #windows: Windows;
  readonly #journal?: Journal;
  readonly #counts = perStream(zeroCounts);
  #batchTaxis = new Int32Array(0);
  #sweptBytes = 0;

  constructor(settings: EngineSettings, output: EngineOutput, saved?: SavedEngine) {
    this.#output = output;
    this.#windows = new Windows(settings.windowMs, settings.names);
    if (saved) this.#restore(saved, settings.names);
    if (settings.journaled) this.#journal = new Journal(this.#taxis);
  }

  get bytes(): number {
    return this.#rings.reduce((sum, ring) => sum + ring.bytes, this.#taxis.bytes + this.#windows.bytes);
  }

  /** Trips that are held, matched or not. */
  get keyCount(): number {
    return this.#rings.reduce((sum, ring) => sum + ring.keyCount, 0);
  }

  get corrections(): number {
    return this.#windows.correctionCount;
  }

  pending(stream: Stream): number {
    return this.#rings.reduce((sum, ring) => sum + ring.waitingCounts[SIDES[stream]], 0);
  }

  summary(): Summary {
    const counts = perStream((stream): Counts => ({ ...this.#counts[stream], pending: this.pending(stream) }));
    return { ...counts, rows: this.#windows.writtenCount };
  }

  apply(batch: Batch, origin: Origin): Refused[] {
    if (this.#batchTaxis.length < batch.count) this.#batchTaxis = new Int32Array(batch.count * 2);
    const refused: Refused[] = [];
    // Two short loops let the processor overlap more cache misses than one long one.
    this.#identify(batch, origin);
    const joinedCount = this.#join(batch, origin, refused);
    const counts = this.#counts[batch.stream];
    counts.received += batch.count + batch.malformedCount;
    counts.malformed += batch.malformedCount;
    for (const { reason } of refused) counts[reason]++;
    this.#counts.rides.joined += joinedCount;
    this.#counts.fares.joined += joinedCount;
    return refused;
  }

  #identify({ count, timeMs, place, idHash, idWords, idEnd }: Batch, { messages, clock }: Origin): void {
    const taxis = this.#taxis, found = this.#batchTaxis, { horizonMs } = this;
    for (let i = 0, idStart = 0; i < count; idStart = idEnd[i++]) {
      if (timeMs[i] < horizonMs) found[i] = LATE;
      else if (messages && timeMs[i] > messages[place[i]].arrivalMs + MAX_FUTURE_MS) found[i] = FUTURE;
      else {
        found[i] = taxis.intern(idHash[i], idWords, idStart, idEnd[i], timeMs[i]);
        clock?.vote(taxis.meter(found[i]), timeMs[i]);
      }
    }
  }

  #join(batch: Batch, origin: Origin, refused: Refused[]): number {
    const { count, timeMs, amount, tipCents, tag } = batch, side = SIDES[batch.stream];
    const taxis = this.#batchTaxis, rings = this.#rings, windows = this.#windows, journal = this.#journal;
    let joinedCount = 0;
    for (let i = 0; i < count; i++) {
      const taxi = taxis[i], ring = rings[taxi & RING_COUNT - 1];
      const at = taxi < 0 ? DUPLICATE : ring.offer(taxi, timeMs[i], side);
      if (at === DUPLICATE) {
        refused.push({ index: i, reason: taxi === LATE ? "late" : taxi === FUTURE ? "future" : "duplicate" });
        continue;
      }
      const { floats, ints } = ring.waiting;
      if (ints[at * RECORD_INTS + record.SIDE] === side) fill(ring.waiting, at, batch, i, origin);
      else {
        const otherAmount = floats[at * RECORD_FLOATS + record.AMOUNT], otherTag = ints[at * RECORD_INTS + record.TAG];
        const tip = tipCents[i] + floats[at * RECORD_FLOATS + record.TIP_CENTS];
        const isRide = side === RIDE;
        const area = isRide ? tag[i] : otherTag, card = isRide ? otherTag : tag[i];
        windows.add(timeMs[i], area, isRide ? amount[i] : otherAmount, isRide ? otherAmount : amount[i], tip, card);
        joinedCount++;
      }
      if (journal) {
        const notes = journal.recordsFor(timeMs[i]), note = notes.allocate();
        fill(notes, note, batch, i, origin);
        notes.ints[note * RECORD_INTS + record.TAXI] = taxi;
        notes.ints[note * RECORD_INTS + record.SIDE] = side;
      }
    }
    return joinedCount;
  }

  /** Gives up on all before `horizonMs`. `Infinity` ends the input. */
  expire(horizonMs: number): void {
    if (horizonMs <= this.horizonMs) return;
    this.horizonMs = horizonMs;
    for (const ring of this.#rings) {
      ring.expire(horizonMs, (at) => {
        const { floats, ints } = ring.waiting;
        const stream = ints[at * RECORD_INTS + record.SIDE] === RIDE ? "rides" : "fares";
        this.#counts[stream].unmatched++;
        this.#output.onUnmatched(() => ({
          stream,
          ids: idsOf(this.#taxis.ids(ints[at * RECORD_INTS + record.TAXI])),
          timeMs: floats[at * RECORD_FLOATS + record.TIME_MS],
          source: ints[at * RECORD_INTS + record.SOURCE],
          sequence: floats[at * RECORD_FLOATS + record.SEQUENCE],
        }));
      });
    }
    // A sweep visits all taxis and rows, so it waits until they have grown by a share.
    if (horizonMs === Infinity || this.#taxis.bytes + this.#windows.bytes > this.#sweptBytes * 1.25) this.#sweep();
  }

  #sweep(): void {
    this.#windows.close(this.horizonMs, this.#output.onFinalRow);
    if (this.horizonMs === Infinity) return;
    const forgotten = this.#taxis.forgetBefore(this.horizonMs);
    this.#journal?.forget(forgotten);
    this.#sweptBytes = this.#taxis.bytes + this.#windows.bytes;
  }

  /** If the state is past `maxStateBytes`, expires the oldest trips until there is room. Returns whether it had to. */
  makeRoom(maxStateBytes: number): boolean {
    const { horizonMs } = this;
    if (this.bytes <= maxStateBytes) return false;
    for (this.#sweep(); this.bytes > maxStateBytes * ROOMY_SHARE && this.keyCount > 0; this.#sweep()) {
      const share = Math.max(1 - maxStateBytes * ROOMY_SHARE / this.bytes, 1 / 32);
      this.expire(this.#rings.reduce((a, b) => a.keyCount >= b.keyCount ? a : b).horizonDropping(share));
    }
    return this.horizonMs > horizonMs;
  }

  /** All that a store needs to be up to date. Rows of windows that end by `watermarkMs` count as written. */
  takeChanges(watermarkMs: number): Checkpoint & JoinChanges & { rows: RowChange[] } {
    const rows = this.#windows.takeChanges(Math.max(watermarkMs, this.horizonMs));
    return { ...this.#journal!.take(), rows, horizonMs: finiteOrNull(this.horizonMs), summary: this.summary() };
  }

  /** The rows of the window that early expiry has cut in two, if there is one. The trips still held cannot give them. */
  rowsAtHorizon(): Row[] {
    return this.#windows.rowsAcross(this.horizonMs);
  }

  /** Replaces the counts, and the sums of these rows. */
  adopt(saved: Pick<SavedEngine, "summary" | "rows">, names: readonly string[]): void {
    Object.assign(this.#counts, perStream((stream) => ({ ...saved.summary[stream] })));
    this.#windows.writtenCount = saved.summary.rows;
    const areas = new Map(names.map((name, area) => [name, area]));
    for (const change of saved.rows) {
      const area = areas.get(change.row.neighborhood);
      if (area === undefined) throw new RangeError("a row names a neighborhood that the map lacks");
      this.#windows.restore(change, area);
    }
  }

  #restore(saved: SavedEngine, names: readonly string[]): void {
    this.horizonMs = saved.horizonMs ?? -Infinity;
    this.adopt(saved, names);
    for (const taxi of saved.taxis) this.#taxis.restore(taxi);
    for (const chunk of saved.chunks) {
      replay(chunk, this.horizonMs, (ints, from, timeMs) => {
        const taxi = ints[from * RECORD_INTS + record.TAXI], side = ints[from * RECORD_INTS + record.SIDE];
        const ring = this.#rings[taxi & RING_COUNT - 1];
        const valid = this.#taxis.keep(taxi, timeMs) && (side === RIDE || side === FARE);
        const at = valid ? ring.offer(taxi, timeMs, side) : DUPLICATE;
        if (at === DUPLICATE) throw new RangeError("the journal holds an event that cannot have been accepted");
        if (ring.waiting.ints[at * RECORD_INTS + record.SIDE] !== side) return;
        ring.waiting.ints.set(ints.subarray(from * RECORD_INTS, (from + 1) * RECORD_INTS), at * RECORD_INTS);
      });
    }
    if (
      this.pending("rides") !== saved.summary.rides.pending || this.pending("fares") !== saved.summary.fares.pending
    ) {
      throw new RangeError("the journal does not hold the events that are counted as pending");
    }
  }
}

function fill({ floats, ints }: Records, at: number, batch: Batch, i: number, origin: Origin): void {
  const place = batch.place[i];
  floats[at * RECORD_FLOATS + record.TIME_MS] = batch.timeMs[i];
  floats[at * RECORD_FLOATS + record.AMOUNT] = batch.amount[i];
  floats[at * RECORD_FLOATS + record.TIP_CENTS] = batch.tipCents[i];
  floats[at * RECORD_FLOATS + record.SEQUENCE] = origin.messages?.[place].sequence ?? origin.firstLine! + place;
  ints[at * RECORD_INTS + record.TAG] = batch.tag[i];
  ints[at * RECORD_INTS + record.SOURCE] = origin.source;
}
