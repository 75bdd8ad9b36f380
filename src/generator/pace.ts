/** When events may go. All times are wall-clock milliseconds since the epoch, but for an event's own `dueMs`. */
import type { TimedEvent } from "./source.ts";

export interface Limits {
  /** Trips a second; 0 for no limit. */
  rate: number;
  /** Event time for each unit of real time; 0 for no limit. */
  speed: number;
  /** How much event time, from the first event on, `speed` lets through at once. */
  headStartMs: number;
  /** Whether an event waits until its own time has come. */
  heldToClock: boolean;
}

/** A stream that was held up makes good at most this much of its rate. */
const MAX_BURST_MS = 1000;

export class Pace {
  readonly #limits: Limits;
  readonly #startMs: number;
  #nextByRateMs: number;
  #firstDueMs: number | undefined;

  constructor(limits: Limits, startMs: number) {
    this.#limits = limits;
    this.#nextByRateMs = this.#startMs = startMs;
  }

  /** When the event may go, if it is the next. */
  timeOf({ dueMs }: TimedEvent): number {
    const { speed, headStartMs, heldToClock } = this.#limits;
    this.#firstDueMs ??= dueMs;
    const bySpeedMs = this.#startMs + (speed && (dueMs - this.#firstDueMs - headStartMs) / speed);
    return Math.max(this.#nextByRateMs, bySpeedMs, heldToClock ? dueMs : 0);
  }

  /** Takes the events that may go now, from `from` and short of `end`. Gives the index after them. */
  take(events: TimedEvent[], from: number, end: number, nowMs: number): number {
    const { rate } = this.#limits;
    if (rate) this.#nextByRateMs = Math.max(this.#nextByRateMs, nowMs - MAX_BURST_MS);
    let to = from;
    for (; to < end && this.timeOf(events[to]) <= nowMs; to++) this.#nextByRateMs += rate && 1000 / rate;
    return to;
  }
}
