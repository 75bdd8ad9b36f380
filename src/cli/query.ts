import { UsageError } from "../errors.ts";
import { Output } from "../io/output.ts";
import { publicRow, type Row } from "../row.ts";
import { CSV_HEADER, csvFigures, csvLine } from "../sinks/csv.ts";
import { StoreReader } from "../store/reader.ts";
import { openDatabase } from "../store/schema.ts";
import { log, printable } from "../telemetry/log.ts";
import type { Command, Flags } from "./command.ts";
import { storeFlags } from "./job.ts";
import { aligned } from "./report.ts";
import { nearest } from "./settings.ts";
import { instantMs, oneOf, text } from "../values.ts";

const flags = {
  ...storeFlags,
  neighborhood: { value: "NAME", parse: text, help: "Only this neighborhood" },
  from: { value: "TIME", parse: instantMs, help: "Only windows that end after this time" },
  to: { value: "TIME", parse: instantMs, help: "Only windows that start before this time" },
  format: {
    value: "FORMAT",
    parse: oneOf("csv", "json", "table"),
    help: "csv, json or table. A table on a terminal, else CSV",
  },
} satisfies Flags;

/** A table is aligned a page at a time, so that any number of rows takes little memory. */
const TABLE_PAGE_ROWS = 1000;
const TABLE_HEADER = "neighborhood,from,to,rides,fares,tips,miles,avg fare,avg tip,tip/mile,card tip/mile".split(",");

const WRITERS: Record<"csv" | "json" | "table", (rows: Iterable<Row>, output: Output) => void> = {
  csv(rows, output): void {
    output.write(CSV_HEADER);
    for (const row of rows) output.write(csvLine(row));
  },
  json(rows, output): void {
    let separator = "";
    output.write("[");
    for (const row of rows) {
      output.write(`${separator}\n${JSON.stringify(publicRow(row))}`);
      separator = ",";
    }
    output.write("\n]\n");
  },
  table(rows, output): void {
    const page: string[][] = [];
    const flush = (): void => output.write(aligned([TABLE_HEADER, ...page.splice(0)], 3));
    for (const row of rows) {
      if (page.length === TABLE_PAGE_ROWS) flush();
      page.push([printable(row.neighborhood), ...csvFigures(row).split(",")]);
    }
    flush();
  },
};

function warnIfUnknown(store: StoreReader, neighborhood: string): void {
  if ([...store.rows({ neighborhood, limit: 1 })].length > 0) return;
  const names = store.db.prepare("SELECT DISTINCT neighborhood FROM rows").all().map((row) => String(row.neighborhood));
  if (names.length === 0 || names.includes(neighborhood)) return;
  log.warn(`No row has the neighborhood "${neighborhood}". Did you mean "${nearest(neighborhood, names)}"?`);
}

export const query: Command<typeof flags> = {
  description: "Prints the rows of a store, even while its processor is running.",
  examples: [
    ["All rows", "query"],
    ["One neighborhood for one day", "query --neighborhood Midtown --from 2013-01-13 --to 2013-01-14 --format json"],
  ],
  flags,
  run({ state, neighborhood, from: fromMs, to: toMs, format }): Promise<void> {
    if (fromMs! > toMs!) throw new UsageError("--from is later than --to.");
    using store = new StoreReader(openDatabase(state, "read"));
    if (store.identity()?.kind === "member") {
      log.info("These rows are one member's share of a consumer group. The totals are in Cassandra.");
    }
    if (neighborhood !== undefined) warnIfUnknown(store, neighborhood);
    const output = new Output();
    WRITERS[format ?? (Deno.stdout.isTerminal() ? "table" : "csv")](store.rows({ neighborhood, fromMs, toMs }), output);
    return Promise.resolve(output.finish());
  },
};
