/** Sums over a range of time, open windows included, read from the longest rollups that fit. */
import { addTo, type Row, type Sums } from "../row.ts";
import type { StoreReader } from "./reader.ts";
import { floorTo, periodsSql, spansOf } from "./rollups.ts";

export interface Range {
  fromMs: number;
  toMs: number;
}

/** A row whose "window" may be many windows long. */
export interface RangeRow extends Row {
  /** Those of its rides whose windows are not yet written. */
  openRides: number;
}

type RangeSums = Sums & Pick<RangeRow, "openRides">;

const MAX_HISTORY_STEPS = 200;
/** A few trips with a wrong clock must not drag the live edge further than this past the watermark. */
const MAX_EDGE_LEAD_MS = 86_400_000;

export function addSums<T extends RangeSums>(a: T, b: RangeSums): T {
  return addTo({ ...a, openRides: a.openRides + b.openRides }, b);
}

function ceilTo(timeMs: number, spanMs: number): number {
  return floorTo(timeMs + spanMs - 1, spanMs);
}

/** Use one for one answer: a file run may replace the store's contents, window length and all. */
export class Ranges {
  readonly #store: StoreReader;
  readonly #spans: number[];

  constructor(store: StoreReader) {
    this.#store = store;
    this.#spans = spansOf(store.identity()!.windowMs);
  }

  /** From the start of the first window with rows to the end of the last; null if there are none. */
  extent(watermarkMs: number | null = null): (Range & { edgeMs: number }) | null {
    const { first, last, edge } = this.#store.db.prepare(`
      SELECT (SELECT min(window_end_ms) FROM rows) AS first, (SELECT max(window_end_ms) FROM rows) AS last,
        (SELECT max(window_end_ms) FROM rows WHERE window_end_ms <= ?) AS edge
    `).get((watermarkMs ?? Infinity) + this.#spans[0] + MAX_EDGE_LEAD_MS) as Record<string, number | null>;
    return first === null ? null : { fromMs: first - this.#spans[0], toMs: last!, edgeMs: edge ?? last! };
  }

  /** Widens a range to whole windows. An end that is not given is that of the rows. */
  aligned({ fromMs, toMs }: Partial<Range>): Range {
    const extent = this.extent(), [windowMs] = this.#spans;
    return {
      fromMs: floorTo(fromMs ?? extent?.fromMs ?? 0, windowMs),
      toMs: ceilTo(toMs ?? extent?.toMs ?? 0, windowMs),
    };
  }

  /** One row for each neighborhood that has trips in an aligned range. */
  totals(range: Range): RangeRow[] {
    const { fromMs: windowStartMs, toMs: windowEndMs } = range;
    return [...this.#sum<string>(range, this.#spans.length - 1, "+neighborhood")]
      .map(([neighborhood, sums]) => ({ neighborhood, windowStartMs, windowEndMs, ...sums }));
  }

  /** One row for each step of an aligned range that has trips, in one neighborhood or in all. */
  history(range: Range, neighborhood?: string): { stepMs: number; rows: RangeRow[] } {
    const spans = this.#spans, { fromMs, toMs } = range;
    // From minutes to hours is too far a jump for a chart.
    const steps = spans[1] >= 60 * spans[0] ? spans.toSpliced(1, 0, 5 * spans[0]) : spans;
    const stepMs = steps.find((ms) => (toMs - fromMs) / ms <= MAX_HISTORY_STEPS) ?? spans.at(-1)!;
    const level = spans.findLastIndex((spanMs) => spanMs <= stepMs);
    const stepStart = `start_ms - (start_ms % ${stepMs} + ${stepMs}) % ${stepMs}`;
    const rows = [...this.#sum<number>(range, level, stepStart, neighborhood)].sort(([a], [b]) => a - b);
    return {
      stepMs,
      rows: rows.map(([startMs, sums]) => ({
        neighborhood: neighborhood ?? "",
        windowStartMs: Math.max(startMs, fromMs),
        windowEndMs: Math.min(startMs + stepMs, toMs),
        ...sums,
      })),
    };
  }

  #sum<Key>(range: Range, topLevel: number, key: string, neighborhood?: string): Map<Key, RangeSums> {
    const { db } = this.#store, totals = new Map<Key, RangeSums>();
    const wanted = neighborhood === undefined ? ":name IS NULL" : "neighborhood = :name";
    const queries = this.#spans.map((_, level) =>
      db.prepare(`
        SELECT ${key} AS key, ${this.#store.sumColumns("sum")}, sum(open_rides) AS openRides
        FROM (${periodsSql(this.#spans, level)}) WHERE ${wanted}
        GROUP BY 1
      `)
    );
    // One snapshot, in case another process is writing.
    db.exec("SAVEPOINT ranges");
    try {
      const staleMs = db.prepare("SELECT start_ms FROM stale ORDER BY 1").all().map((row) => Number(row.start_ms));
      for (const [level, from, to] of this.#cover(topLevel, range.fromMs, range.toMs, staleMs)) {
        for (const { key, ...found } of queries[level].all({ from, to, name: neighborhood ?? null })) {
          const sums = found as unknown as RangeSums, total = totals.get(key as Key);
          totals.set(key as Key, total ? addSums(total, sums) : sums);
        }
      }
    } finally {
      db.exec("RELEASE ranges");
    }
    return totals;
  }

  /** Splits a range into runs of whole, fresh periods, each at the highest level that it can be. */
  *#cover(level: number, fromMs: number, toMs: number, staleMs: number[]): Iterable<[number, number, number]> {
    if (fromMs >= toMs) return;
    if (level === 0) return yield [0, fromMs, toMs];
    const spanMs = this.#spans[level], endMs = floorTo(toMs, spanMs);
    let atMs = ceilTo(fromMs, spanMs);
    if (atMs >= endMs) return yield* this.#cover(level - 1, fromMs, toMs, staleMs);
    yield* this.#cover(level - 1, fromMs, atMs, staleMs);
    for (const startMs of staleMs.map((ms) => floorTo(ms, spanMs))) {
      if (startMs < atMs || startMs >= endMs) continue;
      if (atMs < startMs) yield [level, atMs, startMs];
      yield* this.#cover(level - 1, startMs, atMs = startMs + spanMs, staleMs);
    }
    if (atMs < endMs) yield [level, atMs, endMs];
    yield* this.#cover(level - 1, endMs, toMs, staleMs);
  }
}
