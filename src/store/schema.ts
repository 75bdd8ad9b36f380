/** The store's file and its format. A change to the tables or to what they hold needs a new version and a migration. */
import { rmSync } from "node:fs";
import { join } from "node:path";
import { DatabaseSync } from "node:sqlite";
import { messageOf, UserError } from "../errors.ts";
import { statOrNothing } from "../io/output.ts";
import { SUM_FIELDS } from "../rows/row.ts";
import { openWindowsOfFormat1 } from "./format_1.ts";

/** Covers the tables, the checkpoint and the journal's records alike. */
export const FORMAT_VERSION = 2;
/** "Curb" */
const APPLICATION_ID = 0x43757262;

/** What format 2 keeps of format 1. A new store starts as this and goes through the migration, so old and new stores are alike. */
const TABLES = `
  -- JSON under the keys identity, checkpoint, map and sink. SQLite would not notice a changed byte in a
  -- value, so all that the engine is rebuilt from has a CRC-32.
  CREATE TABLE meta (key TEXT PRIMARY KEY, value TEXT NOT NULL, crc INTEGER NOT NULL);

  -- An unwritten row is engine state: it waits for its watermark. sent_rides is the version that the sink has.
  CREATE TABLE rows (
    window_end_ms INTEGER NOT NULL, neighborhood TEXT NOT NULL,
    rides INTEGER NOT NULL, fare_cents REAL NOT NULL, tip_cents REAL NOT NULL, distance_millimiles REAL NOT NULL,
    card_tip_cents REAL NOT NULL, card_distance_millimiles REAL NOT NULL,
    written INTEGER NOT NULL, sent_rides INTEGER NOT NULL DEFAULT 0,
    PRIMARY KEY (window_end_ms, neighborhood)
  ) WITHOUT ROWID;
  CREATE INDEX rows_by_neighborhood ON rows (neighborhood, window_end_ms);

  CREATE TABLE rejects (
    id INTEGER PRIMARY KEY, stream TEXT NOT NULL, reason TEXT NOT NULL, ordinal INTEGER NOT NULL, json TEXT NOT NULL
  );
  CREATE INDEX rejects_by_reason ON rejects (reason, ordinal);

  -- The join: its dictionary, and the events that it accepted, as records of 48 bytes.
  CREATE TABLE taxis (taxi INTEGER PRIMARY KEY, hash INTEGER NOT NULL, ids BLOB NOT NULL, crc INTEGER NOT NULL);
  CREATE TABLE journal (id INTEGER PRIMARY KEY, end_ms INTEGER NOT NULL, records BLOB NOT NULL, crc INTEGER NOT NULL);
  CREATE INDEX journal_by_end ON journal (end_ms);
`;

/** The column of each sum, in the order of `SUM_FIELDS`. */
export const SUM_NAMES: string[] = SUM_FIELDS.map((field) =>
  field.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`)
);
export const FORMAT_2_SUMS = ["unmeasured_rides", "unmeasured_tip_cents", "measured_card_rides"];

/** What format 2 changes. A column costs no rewriting of rows. */
const FORMAT_2_TABLES = `
  ${FORMAT_2_SUMS.map((name) => `ALTER TABLE rows ADD COLUMN ${name} REAL NOT NULL DEFAULT 0;`).join("")}

  -- The windows that take events. One that is not here, and has rows, has closed for good.
  CREATE TABLE open_windows (start_ms INTEGER PRIMARY KEY, from_ms INTEGER NOT NULL, opened_at_ms REAL NOT NULL);

  -- The rows again, packed by the hour: see rollups.ts.
  DROP TABLE IF EXISTS rollups;
  DROP TABLE IF EXISTS stale;
  CREATE TABLE rollups (start_ms INTEGER PRIMARY KEY, width_bytes INTEGER, open_rides INTEGER, sums BLOB);
  CREATE INDEX rollups_stale ON rollups (start_ms) WHERE sums IS NULL;
  CREATE TABLE neighborhoods (number INTEGER PRIMARY KEY, name TEXT NOT NULL UNIQUE);
`;

/** The rows whose version is ahead of the sink's. */
export const UNSENT = "written AND sent_rides < rides";

export function databasePath(folder: string): string {
  return join(folder, "curbside.db");
}

export function transaction(db: DatabaseSync, work: () => void): void {
  db.exec("BEGIN IMMEDIATE");
  try {
    work();
    db.exec("COMMIT");
  } finally {
    if (db.isTransaction) db.exec("ROLLBACK");
  }
}

export function damaged(folder: string, cause: unknown): UserError {
  return new UserError(
    `The store in ${folder} cannot be read: ${messageOf(cause)}. Restore it from a backup, or give another --state.`,
  );
}

function empty(path: string): UserError {
  return new UserError(
    `${path} is empty, as a backup that failed would be. Restore a sound backup, or remove the file to start afresh.`,
  );
}

function absent(folder: string): UserError {
  return new UserError(
    `There is no store in ${folder}. Give the same --state folder as to curbside process; without that flag, a file run keeps none.`,
  );
}

/** The store is sound, as far as anyone knows, so a backup is no remedy. */
export function barred(folder: string, cause: string): UserError {
  return new UserError(
    `Cannot open the store in ${folder}: ${cause}. Run as the user that owns it, and see that its disk has room.`,
  );
}

function checkPresent(folder: string): void {
  try {
    Deno.statSync(databasePath(folder));
  } catch (error) {
    throw error instanceof Deno.errors.PermissionDenied ? barred(folder, "permission denied") : absent(folder);
  }
}

function pragma(db: DatabaseSync, name: string): number {
  return Object.values(db.prepare(`PRAGMA ${name}`).get()!)[0] as number;
}

export function formatOf(db: DatabaseSync): number {
  return pragma(db, "user_version");
}

/** Brings the tables up to date, and returns whether it had to. Inside a transaction, a kill leaves either the old format or the new one. */
export function migrate(db: DatabaseSync): boolean {
  if (formatOf(db) === FORMAT_VERSION) return false;
  db.exec(`${FORMAT_2_TABLES} PRAGMA user_version = ${FORMAT_VERSION}`);
  openWindowsOfFormat1(db);
  return true;
}

/** It takes its name only when it is whole, so a database with no tables is never one of Curbside's own. */
function create(path: string): void {
  const draft = `${path}.new`;
  for (const stale of [draft, `${draft}-journal`, `${path}-wal`, `${path}-shm`]) rmSync(stale, { force: true });
  {
    using db = new DatabaseSync(draft);
    transaction(db, () => db.exec(`${TABLES} PRAGMA application_id = ${APPLICATION_ID}; PRAGMA user_version = 1`));
  }
  Deno.renameSync(draft, path);
}

/** Only the holder of the folder's lock may open it for writing. It may still have an older format. */
export function openDatabase(folder: string, mode: "read" | "write"): DatabaseSync {
  if (mode === "read") checkPresent(folder);
  let db: DatabaseSync | undefined;
  try {
    const path = databasePath(folder), sizeBytes = statOrNothing(path)?.size;
    if (sizeBytes === undefined) create(path);
    // SQLite would take an empty file for a new database, and a backup that failed leaves just that.
    if (sizeBytes === 0) throw empty(path);
    db = new DatabaseSync(path, { readOnly: mode === "read" });
    db.exec("PRAGMA busy_timeout = 2000");
    if (pragma(db, "schema_version") === 0) {
      throw empty(path);
    }
    if (pragma(db, "application_id") !== APPLICATION_ID) throw new Error("it is another program's database");
    const version = formatOf(db);
    if (version < 1) throw new Error("it has no format version");
    if (version > FORMAT_VERSION) {
      throw new UserError(
        `The store in ${folder} has format ${version}, and this release of Curbside reads formats up to ${FORMAT_VERSION}. ` +
          "Use the newer release that wrote it.",
      );
    }
    if (mode === "write") {
      // A backup made with VACUUM INTO has lost this mode, and without it a reader would block commits.
      db.exec("PRAGMA journal_mode = WAL");
      // FULL and fullfsync put each commit on the disk itself before it returns.
      db.exec("PRAGMA synchronous = FULL; PRAGMA fullfsync = ON; PRAGMA journal_size_limit = 33554432");
    }
    return db;
  } catch (error) {
    db?.close();
    if (error instanceof UserError) throw error;
    // Deno does not always pass SQLite's error code on.
    const cause = /^(unable to open|attempt to write a readonly|database or disk is full|disk I\/O)[^:]*/.exec(
      messageOf(error),
    );
    throw cause ? barred(folder, cause[0]) : damaged(folder, error);
  }
}
