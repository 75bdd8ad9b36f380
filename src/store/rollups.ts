/**
 * Sums of the rows by hour, day and longer, so that any range of time is read from a few thousand records.
 * A commit only marks the periods that it changed as stale. They are summed again now and then, and until that
 * happens a reader goes down to the rows, so what it sees is always exact.
 */
import { SUM_NAMES } from "./schema.ts";
import type { Store } from "./store.ts";

const NOMINAL_SPANS_MS = [60_000, 3_600_000, 21_600_000, 86_400_000];
const REFRESH_INTERVAL_MS = 2000;
/** Readers can afford this many, so a processor that keeps up with real time seldom sums anything. */
const FEW_STALE_PERIODS = 4;

const SUMS = [...SUM_NAMES, "open_rides"];

/** The length of a period at each level, the first being the window. Each is a multiple of the one before. */
export function spansOf(windowMs: number): number[] {
  const spans = [windowMs];
  for (const nominalMs of NOMINAL_SPANS_MS) {
    const lastMs = spans.at(-1)!;
    if (nominalMs >= 2 * lastMs) spans.push(Math.ceil(nominalMs / lastMs) * lastMs);
  }
  return [...spans, 30 * spans.at(-1)!];
}

export function floorTo(timeMs: number, spanMs: number): number {
  return Math.floor(timeMs / spanMs) * spanMs;
}

/** A query for the periods of one level that start from `:from` up to `:to`, with the columns of `rollups`. */
export function periodsSql(spans: number[], level: number): string {
  if (level > 0) {
    return `SELECT * FROM rollups WHERE span_ms = ${spans[level]} AND start_ms >= :from AND start_ms < :to`;
  }
  return `SELECT *, window_end_ms - ${spans[0]} AS start_ms, iif(written, 0, rides) AS open_rides FROM rows
    WHERE window_end_ms > :from AND window_end_ms <= :to`;
}

/** Keeps the rollups true to the rows. Call it inside the transaction that changes them. */
export class Rollups {
  readonly #store: Pick<Store, "prepared">;
  readonly #spans: number[];
  #refreshedAtMs = -Infinity;

  constructor(store: Pick<Store, "prepared">, windowMs: number) {
    this.#store = store;
    this.#spans = spansOf(windowMs);
  }

  /** Rows of the windows with these starts were put or deleted. */
  changed(windowStartsMs: number[]): void {
    this.#markStale(windowStartsMs);
    if (performance.now() - this.#refreshedAtMs < REFRESH_INTERVAL_MS) return;
    const { count } = this.#store.prepared("SELECT count(*) AS count FROM stale").get()!;
    if (Number(count) > FEW_STALE_PERIODS) this.#refresh();
  }

  /** All rows that end by `endMs` were deleted. */
  droppedUpTo(endMs: number): void {
    const lastStartMs = floorTo(endMs, this.#spans[0]) - this.#spans[0];
    const drop = this.#store.prepared("DELETE FROM rollups WHERE span_ms = ? AND start_ms <= ?");
    for (const spanMs of this.#spans.slice(1)) drop.run(spanMs, lastStartMs);
    this.#markStale([lastStartMs]);
  }

  /** Any of the rows may have changed. */
  rebuild(): void {
    for (const table of ["rollups", "stale"]) this.#store.prepared(`DELETE FROM ${table}`).run();
    const windows = this.#store.prepared("SELECT DISTINCT window_end_ms AS ms FROM rows").all();
    this.#markStale(windows.map(({ ms }) => Number(ms) - this.#spans[0]));
    this.#refresh();
  }

  #markStale(windowStartsMs: number[]): void {
    const mark = this.#store.prepared("INSERT OR IGNORE INTO stale VALUES (?)");
    for (const startMs of new Set(windowStartsMs.map((ms) => floorTo(ms, this.#spans[1])))) mark.run(startMs);
  }

  #refresh(): void {
    const store = this.#store, staleMs = store.prepared("DELETE FROM stale RETURNING start_ms AS ms").all();
    const clear = store.prepared("DELETE FROM rollups WHERE span_ms = ? AND start_ms = ?");
    for (let level = 1; level < this.#spans.length; level++) {
      const spanMs = this.#spans[level];
      const sum = store.prepared(`
        INSERT INTO rollups (span_ms, start_ms, neighborhood, ${SUMS})
        SELECT ${spanMs}, :from, neighborhood, ${SUMS.map((name) => `sum(${name})`)}
        FROM (${periodsSql(this.#spans, level - 1)}) GROUP BY +neighborhood
      `);
      for (const from of new Set(staleMs.map(({ ms }) => floorTo(Number(ms), spanMs)))) {
        clear.run(spanMs, from);
        sum.run({ from, to: from + spanMs });
      }
    }
    this.#refreshedAtMs = performance.now();
  }
}
