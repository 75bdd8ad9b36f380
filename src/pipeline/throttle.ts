import type { Engine } from "../engine/engine.ts";
import type { Partition, Timekeeper } from "../engine/timekeeper.ts";

/** Pausing starts at this share of the budget. The rest is room for the partitions that must catch up. */
const PAUSE_SHARE = 3 / 4;
/** Clocks differ by a few minutes by chance. Pausing for that could stall a sender that takes turns. */
const LEAD_MS = 15 * 60_000;

/**
 * Keeps a live engine within its budget. Partitions that lead are paused, which loses nothing.
 * Only if that is not enough are the oldest trips expired early.
 */
export class Throttle {
  paused: ReadonlySet<Partition> = new Set();
  readonly #engine: Engine;
  readonly #time: Timekeeper;
  readonly #maxStateBytes: number;
  #limitBytes: number;

  constructor(engine: Engine, time: Timekeeper, maxStateBytes: number) {
    this.#engine = engine;
    this.#time = time;
    this.#limitBytes = this.#maxStateBytes = maxStateBytes;
  }

  /** To be called after each batch. Returns whether trips were expired early. */
  update(): boolean {
    const { bytes } = this.#engine, wasPaused = this.paused.size > 0;
    this.paused = new Set(bytes > this.#maxStateBytes * PAUSE_SHARE ? this.#leaders() : []);
    if (this.paused.size === 0) this.#limitBytes = this.#maxStateBytes;
    // A leader's last batch may overshoot the budget, and its partners must still find room.
    else if (!wasPaused) this.#limitBytes = Math.max(this.#maxStateBytes, bytes / PAUSE_SHARE);
    return this.#engine.makeRoom(this.#limitBytes);
  }

  #leaders(): Partition[] {
    const floorMs = Math.min(this.#time.clockOf("rides"), this.#time.clockOf("fares"));
    return this.#time.partitions.filter(({ stream, clock }) => {
      if (clock.timeMs > floorMs + LEAD_MS) return true;
      // Clocks say nothing of a burst within one minute, but then most of the state waits for the other stream.
      const other = stream === "rides" ? "fares" : "rides";
      const waiting = this.#engine.pending(stream);
      return waiting > this.#engine.keyCount / 2 && waiting > 2 * this.#engine.pending(other) &&
        this.#time.clockOf(stream) >= this.#time.clockOf(other);
    });
  }
}
