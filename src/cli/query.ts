import { UsageError } from "../errors.ts";
import { formatTime } from "../events/types.ts";
import { Output } from "../io/output.ts";
import { publicRow, type Row } from "../row.ts";
import { csvCells, writeCsv } from "../sinks/csv.ts";
import { Ranges } from "../store/ranges.ts";
import { type RowFilter, StoreReader } from "../store/reader.ts";
import { openDatabase } from "../store/schema.ts";
import { log, printable } from "../telemetry/log.ts";
import type { Command, Flags } from "./command.ts";
import { storeFlags } from "./job.ts";
import { aligned } from "./report.ts";
import { suggestion } from "./settings.ts";
import { instantMs, oneOf, text } from "../values.ts";
import { plural } from "../words.ts";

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
  csv: (rows, output) => writeCsv(rows, (bytes) => output.writeBytes(bytes)),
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
      page.push([printable(row.neighborhood), ...csvCells(row)]);
    }
    flush();
  },
};

/** Why no row passes the filter. */
function whyNone(store: StoreReader, { neighborhood }: RowFilter): string {
  const names = store.neighborhoods();
  if (names.length === 0) {
    return `The store has no rows. It has joined ${plural(store.summary().rides.joined, "trip")}.`;
  }
  if (neighborhood !== undefined && !names.includes(neighborhood)) {
    return `No row has the neighborhood "${neighborhood}". ${suggestion(neighborhood, names, JSON.stringify)}`;
  }
  const extent = new Ranges(store).extent()!;
  const span = `The store has trips from ${formatTime(extent.fromMs)} to ${formatTime(extent.toMs)}`;
  return `No row matches. ${span}${store.hasOpenRows() ? ", some in windows that are not yet written" : ""}.`;
}

export const query: Command<typeof flags> = {
  description: "Prints the rows of a store, even while its processor is running.",
  examples: [
    ["All rows", "query"],
    ["One neighborhood for one day", "query --neighborhood Gramercy --from 2013-01-13 --to 2013-01-14 --format json"],
  ],
  flags,
  run({ state, neighborhood, from: fromMs, to: toMs, format }): Promise<void> {
    if (fromMs! > toMs!) throw new UsageError("--from is later than --to.");
    using store = new StoreReader(openDatabase(state, "read"));
    if (store.identity()?.kind === "member") {
      log.info("These rows are one member's share of a consumer group. The totals are in Cassandra.");
    }
    const filter = { neighborhood, fromMs, toMs }, output = new Output();
    if ([...store.rows({ ...filter, limit: 1 })].length === 0) log.warn(whyNone(store, filter));
    WRITERS[format ?? (Deno.stdout.isTerminal() ? "table" : "csv")](store.rows(filter), output);
    return Promise.resolve(output.finish());
  },
};
