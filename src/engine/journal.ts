import { RECORD, Records } from "./records.ts";
import { sliceEndMs } from "./ring.ts";
import type { SavedTaxi, Taxis } from "./taxis.ts";

const { RECORD_FLOATS } = RECORD;

/** Accepted events, as records, that are all earlier than `endMs`. Once the horizon is there, none is needed. */
export interface JournalChunk {
  endMs: number;
  records: Uint8Array;
}

/** What the join gained and lost since the last commit. */
export interface JoinChanges {
  chunks: JournalChunk[];
  /** A number may be in both lists: it was freed, and then given out again. */
  forgottenTaxis: number[];
  newTaxis: SavedTaxi[];
}

/** Notes changes as they happen, so that saving the join costs what changed and not what it holds. */
export class Journal {
  readonly #taxis: Taxis;
  readonly #slices = new Map<number, Records>();
  readonly #newTaxis = new Set<number>();
  #forgottenTaxis: number[] = [];
  /** Most events are in the same slice as the one before. */
  #recent?: { endMs: number; records: Records };

  constructor(taxis: Taxis) {
    this.#taxis = taxis;
    taxis.onNew = (taxi) => this.#newTaxis.add(taxi);
  }

  /** Where an event of this time is to be noted. */
  recordsFor(timeMs: number): Records {
    const endMs = sliceEndMs(timeMs);
    if (this.#recent?.endMs !== endMs) {
      this.#recent = { endMs, records: this.#slices.getOrInsertComputed(endMs, () => new Records()) };
    }
    return this.#recent.records;
  }

  forget(taxis: number[]): void {
    for (const taxi of taxis) this.#newTaxis.delete(taxi);
    this.#forgottenTaxis = this.#forgottenTaxis.concat(taxis);
  }

  take(): JoinChanges {
    const changes: JoinChanges = {
      chunks: [...this.#slices].map(([endMs, { floats, length }]) => ({
        endMs,
        records: new Uint8Array(floats.buffer, 0, length * RECORD_FLOATS * 8),
      })),
      forgottenTaxis: this.#forgottenTaxis,
      newTaxis: [...this.#newTaxis].map((taxi) => this.#taxis.save(taxi)),
    };
    this.#slices.clear();
    this.#recent = undefined;
    this.#newTaxis.clear();
    this.#forgottenTaxis = [];
    return changes;
  }
}
