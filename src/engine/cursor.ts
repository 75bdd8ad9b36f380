import type { Batch } from "../events/batch.ts";
import type { Clock } from "./clock.ts";

/** Where a batch came from. */
export interface Origin {
  /** The number of a file or partition. */
  source: number;
  /** For a file: the line number of place 0. */
  firstLine?: number;
  /** For a live source: the messages, by place, and the partition's clock. */
  messages?: { sequence: number; arrivalMs: number }[];
  clock?: Clock;
  /** The service time of a window that these events open. */
  serviceMs?: number;
}

/** An event of a batch that was not accepted. */
export interface Refused {
  index: number;
  reason: "duplicate" | "late" | "future";
}

/** A batch on its way through the engine. */
export interface Cursor {
  readonly batch: Batch;
  readonly origin: Origin;
  /** The next event to be applied. */
  at: number;
  readonly refused: Refused[];
}
