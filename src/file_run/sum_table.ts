/** A thread's sums of whole trips. It also merges the threads' sums. The work is done in fast/sums.ts. */
import { instantiate } from "../assets.ts";
import { measuredRange, ROW, slotsPerWindow } from "../engine/rows.ts";
import type { WindowSettings } from "../engine/windows.ts";
import { byCodePoints, nameOfArea } from "../events/areas.ts";
import type { Trips } from "../events/batch.ts";
import type { Unmeasured } from "../events/types.ts";

const { ROW_FLOATS } = ROW;
/** A row's memory, counting its index slots and its places in the lists for sorting. */
const BYTES_PER_ROW = 176;

type Constant = "BLOCK_TRIPS" | "BLOCK_ROWS" | "TIMES" | "DISTANCES" | "FARES" | "TIPS" | "AREAS" | "CARDS";

/** The exports of fast/sums.ts. */
interface Fast extends Record<Constant | "count" | "noDistance" | "pastMaxDistance", { value: number }> {
  memory: WebAssembly.Memory;
  begin(windowMs: number, leastMillimiles: number, mostMillimiles: number, slotsPerWindow: number): void;
  addTrips(count: number): void;
  addRows(count: number): void;
  sort(): void;
  copyOut(from: number, count: number): void;
  clear(): void;
}

export class SumTable {
  readonly #fast = instantiate<Fast>("sums", { sums: { hostRankOf: (area: number) => this.#rankOf(area) } });
  readonly #names: readonly string[];
  readonly #blockTrips = this.#fast.BLOCK_TRIPS.value;
  readonly #blockFloats = this.#fast.BLOCK_ROWS.value * ROW_FLOATS;
  /** For each area so far, the place of its name in the output. */
  readonly #ranks = new Map<number, number>();
  #hasNewAreas = false;
  #block?: Trips;

  constructor({ windowMs, names, maxDistanceMiles }: WindowSettings) {
    this.#names = names;
    this.#fast.begin(windowMs, ...measuredRange(maxDistanceMiles), slotsPerWindow(names));
  }

  get count(): number {
    return this.#fast.count.value;
  }

  get bytes(): number {
    return this.count * BYTES_PER_ROW;
  }

  /** Growing WebAssembly's memory detaches its views, so they are made again when needed. */
  #liveBlock(): Trips {
    if (this.#block?.area.length) return this.#block;
    const fast = this.#fast, { buffer } = fast.memory;
    const floats = (at: Constant): Float64Array => new Float64Array(buffer, fast[at].value, this.#blockTrips);
    const ints = (at: Constant): Int32Array => new Int32Array(buffer, fast[at].value, this.#blockTrips);
    return this.#block = {
      ...{
        timeMs: floats("TIMES"),
        millimiles: floats("DISTANCES"),
        fareCents: floats("FARES"),
        tipCents: floats("TIPS"),
      },
      ...{ area: ints("AREAS"), card: ints("CARDS") },
    };
  }

  addTrips(trips: Trips, count: number): void {
    for (let from = 0; from < count; from += this.#blockTrips) {
      const to = Math.min(from + this.#blockTrips, count), block = this.#liveBlock();
      block.timeMs.set(trips.timeMs.subarray(from, to));
      block.millimiles.set(trips.millimiles.subarray(from, to));
      block.fareCents.set(trips.fareCents.subarray(from, to));
      block.tipCents.set(trips.tipCents.subarray(from, to));
      block.area.set(trips.area.subarray(from, to));
      block.card.set(trips.card.subarray(from, to));
      this.#fast.addTrips(to - from);
    }
  }

  addRows(rows: Float64Array): void {
    for (let from = 0; from < rows.length; from += this.#blockFloats) {
      const some = rows.subarray(from, from + this.#blockFloats);
      new Float64Array(this.#fast.memory.buffer).set(some);
      this.#fast.addRows(some.length / ROW_FLOATS);
    }
  }

  #rankOf(area: number): number {
    this.#hasNewAreas ||= !this.#ranks.has(area);
    return this.#ranks.getOrInsert(area, 0);
  }

  /** Takes all rows out, in the order of the output. */
  takeRows(): Float64Array {
    const fast = this.#fast, { buffer } = fast.memory, rows = new Float64Array(this.count * ROW_FLOATS);
    for (fast.sort(); this.#hasNewAreas; fast.sort()) {
      const named = [...this.#ranks.keys()].map((area) => ({ area, name: nameOfArea(this.#names, area) }));
      named.sort((a, b) => byCodePoints(a.name, b.name)).forEach(({ area }, rank) => this.#ranks.set(area, rank));
      this.#hasNewAreas = false;
    }
    for (let from = 0; from < rows.length; from += this.#blockFloats) {
      const length = Math.min(this.#blockFloats, rows.length - from);
      fast.copyOut(from / ROW_FLOATS, length / ROW_FLOATS);
      rows.set(new Float64Array(buffer, 0, length), from);
    }
    fast.clear();
    return rows;
  }

  takeUnmeasured(): Unmeasured {
    const { noDistance, pastMaxDistance } = this.#fast;
    const taken = { no_distance: noDistance.value, past_max_distance: pastMaxDistance.value };
    noDistance.value = pastMaxDistance.value = 0;
    return taken;
  }
}
