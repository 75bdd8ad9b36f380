const WITNESS_COUNT = 8;
const MIN_MAJORITY = 3;

export interface SavedClock {
  timeMs: number | null;
  /** Meter and time of each witness, the oldest first. */
  votes: [number, number][];
}

/**
 * The event time of one partition of one stream. It never goes back, and it moves only to a time that most of the last
 * eight meters to report have reached, and at least three. Wrong clocks are outvoted, whatever date they show, and do
 * not add up over the months as they would among the highest times ever seen.
 */
export class Clock {
  timeMs: number = -Infinity;
  readonly #meters = new Int32Array(WITNESS_COUNT);
  readonly #timesMs = new Float64Array(WITNESS_COUNT).fill(-Infinity);
  /** The seat that the next new meter takes. */
  #next = 0;
  #seated = 0;

  constructor(saved?: SavedClock) {
    this.timeMs = saved?.timeMs ?? -Infinity;
    for (const [meter, timeMs] of saved?.votes ?? []) this.#seat(meter, timeMs);
  }

  #seat(meter: number, timeMs: number): void {
    let seat = 0;
    while (seat < this.#seated && this.#meters[seat] !== meter) seat++;
    if (seat === this.#seated) {
      seat = this.#next;
      this.#next = (seat + 1) % WITNESS_COUNT;
      this.#seated = Math.max(this.#seated, seat + 1);
      this.#meters[seat] = meter;
    }
    this.#timesMs[seat] = timeMs;
  }

  vote(meter: number, timeMs: number): void {
    this.#seat(meter, timeMs);
    const majority = Math.max(MIN_MAJORITY, (this.#seated >> 1) + 1);
    for (;;) {
      let aheadCount = 0, nearestMs = Infinity;
      for (let i = 0; i < WITNESS_COUNT; i++) {
        const votedMs = this.#timesMs[i];
        if (votedMs <= this.timeMs) continue;
        aheadCount++;
        nearestMs = Math.min(nearestMs, votedMs);
      }
      if (aheadCount < majority) return;
      this.timeMs = nearestMs;
    }
  }

  save(): SavedClock {
    const seats = Array.from({ length: this.#seated }, (_, i) => (this.#next + i) % this.#seated);
    return {
      timeMs: finiteOrNull(this.timeMs),
      votes: seats.map((seat) => [this.#meters[seat], this.#timesMs[seat]]),
    };
  }
}

export function finiteOrNull(timeMs: number): number | null {
  return Number.isFinite(timeMs) ? timeMs : null;
}
