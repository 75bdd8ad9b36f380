import { dirname } from "node:path";
import type { DatabaseSync } from "node:sqlite";
import { crc32 } from "node:zlib";
import type { GroupBy } from "../events/columns.ts";
import { type RejectReason, type Stream, type Summary, zeroSummary } from "../events/types.ts";
import { type Row, SUM_FIELDS } from "../row.ts";
import { damaged, FORMAT_2_SUMS, formatOf, SUM_NAMES } from "./schema.ts";

/** What a store's contents depend on, so that it can be continued only with the same. */
export interface Identity {
  kind: "live" | "member" | "simulation" | "files";
  windowMs: number;
  groupBy: GroupBy;
  timeZone: string;
  mapFingerprint: string;
}

export interface RowFilter {
  neighborhood?: string;
  /** Windows that overlap the time from `fromMs` up to `toMs`. */
  fromMs?: number;
  toMs?: number;
  /** Rows after this one, for paging. */
  after?: { windowEndMs: number; neighborhood: string };
  limit?: number;
}

/** Reads a store, even while a processor writes to it. */
export class StoreReader {
  constructor(readonly db: DatabaseSync) {}

  /** The JSON text under a key of the `meta` table. */
  metaText(key: "identity" | "checkpoint" | "map" | "sink"): string | undefined {
    const found = this.db.prepare("SELECT value, crc FROM meta WHERE key = ?").get(key);
    return found && this.verified(found.value as string, found.crc, `its ${key}`);
  }

  protected verified<T extends string | Uint8Array>(value: T, crc: unknown, name: string, seed: number = 0): T {
    if (crc32(value, seed) === crc) return value;
    throw damaged(dirname(this.db.location()!), `${name} fails its checksum`);
  }

  identity(): Identity | undefined {
    return JSON.parse(this.metaText("identity") ?? "null") ?? undefined;
  }

  summary(): Summary {
    return { ...zeroSummary(), ...JSON.parse(this.metaText("checkpoint") ?? "{}").summary };
  }

  /** The columns that make `Sums`, each passed through an SQL function if one is named. A reader migrates nothing. */
  sumColumns(aggregate: string = ""): string {
    const absent = formatOf(this.db) === 1 ? FORMAT_2_SUMS : [];
    return SUM_NAMES.map((name, i) => `${absent.includes(name) ? 0 : `${aggregate}(${name})`} AS ${SUM_FIELDS[i]}`)
      .join();
  }

  /** The columns that make a `Row`. */
  rowColumns(windowMs: number): string {
    return `neighborhood, window_end_ms - ${windowMs} AS windowStartMs, window_end_ms AS windowEndMs, ${this.sumColumns()}`;
  }

  /** Written rows, by window and then by the code points of the name, which is the order of UTF-8 bytes. */
  rows({ neighborhood, fromMs = -Infinity, toMs = Infinity, after, limit = -1 }: RowFilter = {}): Iterable<Row> {
    const windowMs = this.identity()?.windowMs ?? 0;
    const afterMs = after?.windowEndMs ?? -Infinity;
    return this.db.prepare(`
      SELECT ${this.rowColumns(windowMs)} FROM rows ${
      neighborhood === undefined ? "" : "INDEXED BY rows_by_neighborhood"
    }
      WHERE written AND window_end_ms >= ? AND window_end_ms < ? AND (window_end_ms > ? OR neighborhood > ?)
        ${neighborhood === undefined ? "" : "AND neighborhood = ?"}
      ORDER BY window_end_ms, neighborhood LIMIT ${limit}
    `).iterate(
      Math.max(fromMs + 1, afterMs),
      toMs + windowMs,
      afterMs,
      after?.neighborhood ?? "",
      ...neighborhood === undefined ? [] : [neighborhood],
    ) as Iterable<unknown> as Iterable<Row>;
  }

  /** Those that have rows, written or not. */
  neighborhoods(): string[] {
    return this.db.prepare("SELECT DISTINCT neighborhood FROM rows").all().map((row) => row.neighborhood as string);
  }

  /** Whether any row still waits for its watermark. */
  hasOpenRows(): boolean {
    return this.db.prepare("SELECT 1 FROM rows WHERE NOT written ORDER BY window_end_ms DESC").get() !== undefined;
  }

  /** Stored rejects as JSON, the oldest first. */
  *rejects({ reason, stream }: { reason?: RejectReason; stream?: Stream } = {}): Iterable<string> {
    const found = this.db.prepare(
      "SELECT json FROM rejects WHERE reason = coalesce(?, reason) AND stream = coalesce(?, stream) ORDER BY id",
    );
    for (const { json } of found.iterate(reason ?? null, stream ?? null)) yield json as string;
  }

  /** As JSON, the newest first. */
  newestRejects(reason: RejectReason, count: number): string[] {
    return this.db.prepare("SELECT json FROM rejects WHERE reason = ? ORDER BY ordinal DESC LIMIT ?").all(reason, count)
      .map((row) => row.json as string);
  }

  [Symbol.dispose](): void {
    if (this.db.isOpen) this.db.close();
  }
}
