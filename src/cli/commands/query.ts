import { UsageError } from "../../errors.ts";
import { formatTime } from "../../events/types.ts";
import { toGeoJson } from "../../geo/outline.ts";
import { Output } from "../../io/output.ts";
import { log } from "../../log.ts";
import { Grouping } from "../../rows/grouping.ts";
import { WINDOW_LABELS } from "../../rows/row.ts";
import { groupedRows } from "../../store/groups.ts";
import { Ranges } from "../../store/ranges.ts";
import { type RowFilter, StoreReader } from "../../store/reader.ts";
import { openDatabase } from "../../store/schema.ts";
import { instantMs, oneOf, text, timeZone } from "../../values.ts";
import { plural } from "../../words.ts";
import type { Command, Flags } from "../command.ts";
import { byFlag, storeFlags } from "../flags/job.ts";
import { FORMATS, rowOutput } from "../print/formats.ts";
import { suggestion } from "../settings.ts";

const flags = {
  ...storeFlags,
  neighborhood: { value: "NAME", parse: text, help: "Only this neighborhood" },
  from: { value: "TIME", parse: instantMs, help: "Only windows that end after this time" },
  to: { value: "TIME", parse: instantMs, help: "Only windows that start before this time" },
  by: byFlag,
  "time-zone": { value: "ZONE", parse: timeZone, help: "The calendar of --by. That of the store, unless set" },
  format: {
    value: "FORMAT",
    parse: oneOf(...FORMATS),
    help: "csv, json, table, parquet, or geojson with each area's shape. A table on a terminal, else CSV",
  },
} satisfies Flags;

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
    ["A map for QGIS or Kepler", "query --by total --format geojson > tips.geojson"],
  ],
  flags,
  async run({ state, neighborhood, from: fromMs, to: toMs, by, "time-zone": zone, format }): Promise<void> {
    if (fromMs! > toMs!) throw new UsageError("--from is later than --to.");
    const isTerminal = Deno.stdout.isTerminal();
    if (format === "parquet" && isTerminal) {
      throw new UsageError("Send Parquet to a file, as in curbside query --format parquet > rows.parquet.");
    }
    using store = new StoreReader(openDatabase(state, "read"));
    if (store.identity()?.kind === "member") {
      log.info("These rows are one member's share of a consumer group. The totals are in Cassandra.");
    }
    const filter = { neighborhood, fromMs, toMs }, output = new Output();
    if ([...store.rows({ ...filter, limit: 1 })].length === 0) log.warn(whyNone(store, filter));
    const grouping = by && new Grouping(by, zone ?? store.identity()!.timeZone);
    if (format === "geojson" && !by) {
      log.info("Each row repeats its area's shape. For one feature an area, add --by total.");
    }
    const map = format === "geojson" ? toGeoJson(store.outline()) : undefined;
    const rows = await rowOutput(
      format ?? (isTerminal ? "table" : "csv"),
      output,
      grouping?.labels ?? WINDOW_LABELS,
      map,
    );
    for (const row of grouping ? groupedRows(store, grouping, filter) : store.rows(filter)) rows.row(row);
    rows.finish();
    output.finish();
  },
};
