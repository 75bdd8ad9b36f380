import { join } from "node:path";
import type { SQLInputValue, StatementSync } from "node:sqlite";
import { crc32 } from "node:zlib";
import type { Checkpoint, SavedEngine } from "../engine/engine.ts";
import type { JoinChanges, JournalChunk } from "../engine/journal.ts";
import type { SavedTaxi } from "../engine/taxis.ts";
import type { SavedTime } from "../engine/timekeeper.ts";
import type { RowChange } from "../engine/windows.ts";
import { fileFaultOf, messageOf, UsageError, UserError } from "../errors.ts";
import type { Reject } from "../events/types.ts";
import { concat } from "../io/bytes.ts";
import { type Row, SUM_FIELDS } from "../row.ts";
import { type Identity, StoreReader } from "./reader.ts";
import { Rollups } from "./rollups.ts";
import { barred, migrate, openDatabase, SUM_NAMES, transaction, UNSENT } from "./schema.ts";

export interface StoreSettings {
  folder: string;
  identity: Identity;
  /** The map's outline, asked for once, so that the store can be browsed without the boundary file. */
  map(): unknown;
  /** How many rejects of each reason to keep. */
  maxRejects: number;
  /** How long to keep rows, counted back from the watermark. */
  retentionMs?: number;
  /** Names the sink that the rows are forwarded to, if there is one. */
  sink?: string;
}

export interface LiveCheckpoint extends Checkpoint {
  time: SavedTime;
  /** By the name of the source, then by partition. */
  positions: Record<string, Record<number, string>>;
}

export interface Commit extends JoinChanges {
  checkpoint: LiveCheckpoint;
  rows: RowChange[];
  rejects: Reject[];
}

/** A trickle of events is added to its slice's last chunk up to this size, so that a restart reads few chunks. */
const SMALL_CHUNK_BYTES = 3500;

const ROW_VALUES = [...SUM_NAMES, "written"];
const PUT_ROW = `INSERT INTO rows (window_end_ms, neighborhood, ${ROW_VALUES}) VALUES (?, ?, ${
  ROW_VALUES.map(() => "?")
})
  ON CONFLICT DO UPDATE SET ${ROW_VALUES.map((name) => `${name} = excluded.${name}`)}`;

const KINDS: Record<Identity["kind"], string> = {
  live: "a live processor's trips",
  member: "a share of a Kafka consumer group (see --scale-out)",
  simulation: "simulated trips",
  files: "the result of a file run",
};

function lock(folder: string): Deno.FsFile {
  let file: Deno.FsFile;
  try {
    Deno.mkdirSync(folder, { recursive: true });
    file = Deno.openSync(join(folder, "lock"), { write: true, create: true });
  } catch (error) {
    const cause = error instanceof Deno.errors.AlreadyExists ? "it is a file" : fileFaultOf(error);
    throw new UserError(`Cannot keep a store in ${folder}: ${cause}. Give --state a folder that can be written.`);
  }
  // The system drops the lock when the process ends, however it ends.
  if (file.tryLockSync(true)) return file;
  file.close();
  throw new UserError(`Another processor is using the store in ${folder}. Stop it, or give another --state.`);
}

/** How `now` differs from what a store was made with, if it does. A file run replaces all that it finds. */
export function mismatch(made: Identity, now: Identity): string | undefined {
  if (made.kind !== now.kind) return `holds ${KINDS[made.kind]}, which must not mix with ${KINDS[now.kind]}`;
  if (now.kind === "files") return undefined;
  const differs = (flag: string, was: string, is: string): string | undefined =>
    was === is ? undefined : `was made with ${flag} ${was}, not ${is}. Keep that setting`;
  return differs("--window-interval", `${made.windowMs / 1000}s`, `${now.windowMs / 1000}s`) ??
    differs("--group-by", made.groupBy, now.groupBy) ?? differs("--time-zone", made.timeZone, now.timeZone) ??
    (made.mapFingerprint === now.mapFingerprint
      ? undefined
      : "was made with another map. Keep the same --neighborhood-file-url and --name-field");
}

/** The embedded store, locked against any other writer. */
export class Store extends StoreReader {
  readonly settings: StoreSettings;
  readonly rollups: Rollups;
  readonly #lock: Deno.FsFile;
  readonly #statements = new Map<string, StatementSync>();

  static open(settings: StoreSettings): Store {
    using cleanUp = new DisposableStack();
    const lockFile = cleanUp.use(lock(settings.folder));
    const store = cleanUp.use(new Store(settings, lockFile));
    const made = store.identity();
    const fault = made && mismatch(made, settings.identity);
    if (fault) throw new UsageError(`The store in ${settings.folder} ${fault}. To start afresh, give another --state.`);
    try {
      // Only now, so that a start with wrong settings leaves an old store as its own release can open it.
      transaction(store.db, () => {
        migrate(store.db);
        if (!made) store.#describe();
      });
    } catch (error) {
      throw barred(settings.folder, messageOf(error));
    }
    cleanUp.move();
    return store;
  }

  private constructor(settings: StoreSettings, lockFile: Deno.FsFile) {
    super(openDatabase(settings.folder, "write"));
    this.settings = settings;
    this.rollups = new Rollups(this, settings.identity.windowMs);
    this.#lock = lockFile;
  }

  prepared(sql: string): StatementSync {
    let statement = this.#statements.get(sql);
    if (!statement) this.#statements.set(sql, statement = this.db.prepare(sql));
    return statement;
  }

  #run(sql: string, ...values: SQLInputValue[]): void {
    this.prepared(sql).run(...values);
  }

  setMeta(key: Parameters<StoreReader["metaText"]>[0], value: unknown): void {
    const json = JSON.stringify(value);
    this.#run("INSERT OR REPLACE INTO meta VALUES (?, ?, ?)", key, json, crc32(json));
  }

  #describe(): void {
    this.setMeta("identity", this.settings.identity);
    this.setMeta("map", this.settings.map());
  }

  /** What the last commit left, if there was one. */
  load(): (LiveCheckpoint & SavedEngine) | undefined {
    const checkpoint: LiveCheckpoint | null = JSON.parse(this.metaText("checkpoint") ?? "null");
    if (!checkpoint) return undefined;
    const horizonMs = checkpoint.horizonMs ?? -Infinity;
    // Unwritten rows always end after the horizon, since closing a window writes it.
    const rows = this.db.prepare(
      `SELECT ${this.rowColumns(this.settings.identity.windowMs)}, written FROM rows WHERE window_end_ms > ?`,
    ).iterate(horizonMs);
    const taxis = this.db.prepare("SELECT * FROM taxis ORDER BY taxi").iterate() as Iterable<unknown>;
    const chunks = this.db.prepare("SELECT records, crc FROM journal WHERE end_ms > ?").iterate(horizonMs);
    return {
      ...checkpoint,
      rows: Iterator.from(rows).map((row) => ({ row: row as unknown as Row, written: row.written === 1 })),
      taxis: Iterator.from(taxis as Iterable<SavedTaxi & { crc: number }>).map(({ taxi, hash, ids, crc }) => (
        { taxi, hash, ids: this.verified(ids, crc, `taxi ${taxi}`, (taxi ^ hash) >>> 0) }
      )),
      chunks: Iterator.from(chunks).map(({ records, crc }) => this.verified(records as Uint8Array, crc, "its journal")),
    };
  }

  /** All of it reaches the disk, or none of it does and this throws. */
  commit({ checkpoint, rows, rejects, chunks, forgottenTaxis, newTaxis }: Commit): void {
    transaction(this.db, () => {
      for (const { row, written } of rows) this.putRow(row, written);
      for (const reject of rejects) this.putReject(reject);
      for (const taxi of forgottenTaxis) this.#run("DELETE FROM taxis WHERE taxi = ?", taxi);
      for (const { taxi, hash, ids } of newTaxis) {
        this.#run("INSERT INTO taxis VALUES (?, ?, ?, ?)", taxi, hash, ids, crc32(ids, (taxi ^ hash) >>> 0));
      }
      for (const chunk of chunks) this.#putChunk(chunk);
      this.#dropExpired(checkpoint);
      this.rollups.changed(rows.map(({ row }) => row.windowStartMs));
      this.setMeta("checkpoint", checkpoint);
    });
  }

  /** Replaces the contents with those of a file run, which `fill` puts. Readers see the old ones until it is done. */
  async replace<T extends Pick<Checkpoint, "summary">>(fill: () => Promise<T>): Promise<T> {
    try {
      this.db.exec("BEGIN IMMEDIATE; DELETE FROM rows; DELETE FROM rejects");
      this.#describe();
      const result = await fill();
      this.rollups.rebuild();
      this.setMeta("checkpoint", { summary: result.summary });
      this.db.exec("COMMIT");
      return result;
    } catch (error) {
      if (this.db.isTransaction) this.db.exec("ROLLBACK");
      if ((error as { code?: string }).code !== "ERR_SQLITE_ERROR") throw error;
      throw new UserError(`Cannot write the store in ${this.settings.folder}: ${messageOf(error)}. It is as it was.`);
    }
  }

  putRow(row: Row, written: boolean): void {
    this.#run(PUT_ROW, row.windowEndMs, row.neighborhood, ...SUM_FIELDS.map((field) => row[field]), Number(written));
  }

  /** Each reason has a cap of its own, so that a flood of duplicates does not push out the one malformed event. */
  putReject(reject: Reject): void {
    const { ordinal } = this.prepared(`
      INSERT INTO rejects (stream, reason, json, ordinal)
      SELECT ?1, ?2, ?3, coalesce(max(ordinal), 0) + 1 FROM rejects WHERE reason = ?2 RETURNING ordinal
    `).all(reject.stream, reject.reason, JSON.stringify(reject))[0];
    const oldest = Number(ordinal) - this.settings.maxRejects;
    if (oldest > 0) this.#run("DELETE FROM rejects WHERE reason = ? AND ordinal <= ?", reject.reason, oldest);
  }

  #putChunk({ endMs, records }: JournalChunk): void {
    const last = this.prepared(`
      SELECT id, records, crc FROM journal
      WHERE id = (SELECT max(id) FROM journal WHERE end_ms = ?) AND length(records) <= ?
    `).get(endMs, SMALL_CHUNK_BYTES - records.length) as { id: number; records: Uint8Array; crc: number } | undefined;
    if (!last) {
      return this.#run("INSERT INTO journal (end_ms, records, crc) VALUES (?, ?, ?)", endMs, records, crc32(records));
    }
    const joined = concat([last.records, records]);
    this.#run("UPDATE journal SET records = ?, crc = ? WHERE id = ?", joined, crc32(records, last.crc), last.id);
  }

  #dropExpired({ horizonMs, time }: LiveCheckpoint): void {
    const { retentionMs, sink } = this.settings;
    if (horizonMs === null) return;
    this.#run("DELETE FROM journal WHERE end_ms <= ?", horizonMs);
    if (retentionMs === undefined || time.watermarkMs === null) return;
    // A row stays while it can still be corrected, and from the oldest one that the sink lacks.
    const unsent = sink ? this.prepared(`SELECT min(window_end_ms) AS ms FROM rows WHERE ${UNSENT}`).get() : undefined;
    const unsentMs = Number(unsent?.ms ?? Infinity);
    const endMs = Math.min(horizonMs, time.watermarkMs - retentionMs, unsentMs - 1);
    const { changes } = this.prepared("DELETE FROM rows WHERE window_end_ms <= ?").run(endMs);
    if (changes > 0) this.rollups.droppedUpTo(endMs);
  }

  override [Symbol.dispose](): void {
    super[Symbol.dispose]();
    this.#lock[Symbol.dispose]();
  }
}
