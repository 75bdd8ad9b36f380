/** Whole trips in the layout that New York publishes today, beside DuckDB and Polars. */
import { run } from "../tests/services/tools.ts";
import { ROOT, SOURCE } from "../tests/support/cli.ts";
import { OUTPUT, type Result } from "./engines.ts";
import { HEADER, race } from "./files.ts";
import { measure, once, printTable, python, samples, spreadOf } from "./support.ts";

const interpreter = () => python("tables", "numpy pyarrow==26.0.1 duckdb==2.0.1 polars==2.2.0");

export function months(count: number, ...flags: string[]): Promise<string> {
  return once(`months-${count}${flags.join("")}`, async (folder) => {
    await run(await interpreter(), [
      `${ROOT}bench/tlc_workload.py`,
      folder,
      String(count),
      (await samples()).published,
      ...flags,
    ]);
  });
}

/** Every row's name, window, rides and three sums, in a form that does not depend on the engine or on the order. */
async function writingRows(command: string[]): Promise<Result> {
  const measured = await measure(command);
  const sql = `SELECT count(*), sum(#4), sum(hash(#1, epoch(#2::VARCHAR::TIMESTAMP), #4, round(#5 * 100)::BIGINT,
    round(#6 * 100)::BIGINT, round(#7 * 1000)::BIGINT)) FROM read_csv('${OUTPUT}', quote = '"')`;
  const digest = await run(await interpreter(), [
    "-c",
    "import duckdb, sys; print(duckdb.sql(sys.argv[1]).fetchall())",
    sql,
  ]);
  Deno.removeSync(OUTPUT);
  return { ...measured, counts: digest.trim().split("\n").at(-1)! };
}

function raceOn(
  title: string,
  folder: string,
  windowSeconds: number,
  rounds: Record<string, number>,
  extension = "parquet",
) {
  const peer = (name: string) => async () =>
    writingRows([
      ...[
        await interpreter(),
        `${ROOT}bench/peers/tlc_peers.py`,
        name,
        `${folder}/*.${extension}`,
        String(windowSeconds),
      ],
      ...[(await samples()).lookup, OUTPUT],
    ]);
  return race(title, rounds, {
    Curbside: async () =>
      writingRows([
        ...[
          Deno.execPath(),
          "run",
          "-A",
          `${ROOT}main.ts`,
          "process",
          folder,
          "--window-interval",
          `${windowSeconds}s`,
        ],
        ...["-n", (await samples()).zones, "--output", OUTPUT],
      ]),
    DuckDB: peer("duckdb"),
    Polars: peer("polars"),
  });
}

const ROUNDS = { Curbside: 11, DuckDB: 11, Polars: 11 }, FEWER = { Curbside: 3, DuckDB: 3, Polars: 3 };

export async function year(): Promise<void> {
  printTable([
    HEADER,
    ...await raceOn("A year, hourly", await months(12), 3600, ROUNDS),
    ...await raceOn("A year, daily", await months(12), 86_400, ROUNDS),
    ...await raceOn("A month", await months(1), 3600, ROUNDS),
    ...await raceOn("A month as CSV", await months(1, "--csv"), 3600, ROUNDS, "csv"),
  ], 2);
}

export async function parquetForms(): Promise<void> {
  printTable([
    HEADER,
    ...await raceOn("Three months, Snappy", await months(3, "--codec=snappy"), 3600, FEWER),
    ...await raceOn("Three months, gzip", await months(3, "--codec=gzip"), 3600, FEWER),
    ...await raceOn(
      "One row group of 20 million",
      await months(1, "--trips=20000000", "--group=20000000"),
      3600,
      FEWER,
    ),
  ], 2);
}

/** On default settings, with only the columns that the job reads, which makes the files quicker to write. */
export async function decade(): Promise<void> {
  const lines = [["months", "seconds", "ns a trip", "peak MB"]];
  for (const count of [12, 120]) {
    const args = ["process", await months(count, "--lean"), "-n", (await samples()).zones, "--output", OUTPUT],
      runs = [];
    for (let round = 0; round < 3; round++) {
      runs.push(await measure([...SOURCE, ...args]));
      Deno.removeSync(OUTPUT);
    }
    const seconds = runs.map((run) => run.seconds), peak = Math.max(...runs.map((run) => run.peakMegabytes));
    lines.push([
      `${count}`,
      spreadOf(seconds, 2),
      spreadOf(seconds.map((s) => s * 1e9 / (count * 3e6)), 0),
      peak.toFixed(0),
    ]);
  }
  printTable(lines);
}
