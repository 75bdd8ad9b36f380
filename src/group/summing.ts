/**
 * Turns a window's partials into rows of the table, in a way that any number of members can do at once, frozen or not,
 * and however old their reads are.
 */
import { inFlight } from "../async/in_flight.ts";
import type { Row } from "../rows/row.ts";
import { raise, ridesIn, totalRows, type WindowSums } from "./partial.ts";
import type { Database } from "./shared.ts";

/** Steps of this share of a circle stay far apart. */
const GOLDEN_SHARE = 0.618034;

/** By partition. */
export type RideCounts = Map<number, number>;

/**
 * What the table is known to hold for a window. It is written after the rows, and only over the receipt that was read
 * with the partials, so each receipt covers all earlier ones.
 */
export interface Receipt {
  partitions: RideCounts;
  /** Ride counts by neighborhood. */
  rows: Map<string, number>;
}

export function decodeReceipt(text: string = "[[],[]]"): Receipt {
  const [partitions, rows] = JSON.parse(text);
  return { partitions: new Map(partitions), rows: new Map(rows) };
}

export function covers(counts: RideCounts, other: RideCounts): boolean {
  return other.entries().every(([partition, rides]) => (counts.get(partition) ?? 0) >= rides);
}

/** A window as one read showed it. */
export class Summing {
  readonly #database: Database;
  readonly #windowEndMs: number;
  readonly #partials = new Map<number, WindowSums>();
  readonly #receiptText?: string;
  readonly receipt: Receipt;
  /** Those of the partials. */
  readonly counts: RideCounts;
  rowsWritten = 0;

  constructor(database: Database, windowEndMs: number, { partials, receipt }: Awaited<ReturnType<Database["window"]>>) {
    this.#database = database;
    this.#windowEndMs = windowEndMs;
    for (const { partition, sums } of partials) raise(this.#partials.getOrInsert(partition, new Map()), sums);
    this.receipt = decodeReceipt(this.#receiptText = receipt);
    this.counts = new Map([...this.#partials].map(([partition, sums]) => [partition, ridesIn(sums)]));
  }

  /** Writes the rows that have grown, and the receipt. Returns false if the read was out of date. */
  async write(windowMs: number, rowsInFlight: number, signal: AbortSignal): Promise<boolean> {
    if (!covers(this.counts, this.receipt.partitions)) return false;
    const known = new Map(this.receipt.rows);
    const grown = totalRows(this.#partials.values(), this.#windowEndMs, windowMs)
      .filter(({ neighborhood, rides }) => rides > (known.get(neighborhood) ?? 0));
    // Conditional writes to one neighborhood hold each other up, so each window starts at a place of its own.
    grown.push(...grown.splice(0, Math.abs(this.#windowEndMs / windowMs * GOLDEN_SHARE % 1) * grown.length));
    await inFlight(rowsInFlight, grown.values(), signal, async (row, signal) => {
      await this.#raiseRow(row, known.get(row.neighborhood), signal);
      known.set(row.neighborhood, row.rides);
    });
    const receipt = JSON.stringify([[...this.counts], [...known]]);
    return await this.#database.swapReceipt(this.#windowEndMs, receipt, this.#receiptText, signal);
  }

  /** The table most often has the receipt's count, so a write on that condition spares a read. */
  async #raiseRow(row: Row, likelyRides: number | undefined, signal: AbortSignal): Promise<void> {
    const database = this.#database;
    for (
      let rides: number | null | undefined = likelyRides;
      (rides ?? 0) < row.rides;
      rides = await database.rides(row, signal)
    ) {
      if (await database.swapRow(row, rides, signal)) return void this.rowsWritten++;
    }
  }
}
