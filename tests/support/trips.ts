/** Real trips and their right answers. */
import assert from "node:assert/strict";
import { shared } from "./shared.ts";

export const ZILLOW = shared("data/boundaries/ZillowNeighborhoods-NY.zip");

/** The DEBS trips, in the order in which the meters reported them, as the text of a ride file and a fare file. */
export function debsFiles() {
  const rows = Deno.readTextFileSync(shared("data/debs-2015/sorted_data.csv")).trim().split("\n")
    .map((line) => line.split(",").toSpliced(2, 0, "VTS"));
  const key = "medallion,hack_license,vendor_id,pickup_datetime";
  const file = (header: string, keep: (cells: string[]) => string[]) =>
    [`${key},${header}`, ...rows.map((cells) => keep(cells).join(",")), ""].join("\n");
  return {
    rides: file(
      "dropoff_datetime,trip_time_in_secs,trip_distance,pickup_longitude,pickup_latitude,dropoff_longitude,dropoff_latitude",
      (cells) => cells.slice(0, 11),
    ),
    fares: file(
      "payment_type,fare_amount,surcharge,mta_tax,tip_amount,tolls_amount,total_amount",
      (cells) => cells.toSpliced(4, 7),
    ),
  };
}

/** Writes a file of rides and one of fares into a folder for `--data`. */
export function writePair(folder: string, { rides, fares } = debsFiles()) {
  Deno.writeTextFileSync(`${folder}/trip_data_1.csv`, rides);
  Deno.writeTextFileSync(`${folder}/trip_fare_1.csv`, fares);
  return folder;
}

/** Curbside's CSV as objects with the values that the HTTP API gives. */
export function parseRows(csv: string): Record<string, unknown>[] {
  const [header, ...lines] = csv.trimEnd().split("\n");
  const names = header.split(",");
  return lines.map((line) => {
    const cells = line.split(",");
    const name = cells.splice(0, cells.length - names.length + 1).join(",");
    const values = [
      name.startsWith('"') ? name.slice(1, -1).replaceAll('""', '"') : name,
      ...cells.map((cell, i) => i < 2 ? cell : cell === "" ? null : Number(cell)),
    ];
    return Object.fromEntries(names.map((column, i) => [column, values[i]]));
  });
}

export function expectedRows(file: string) {
  return parseRows(Deno.readTextFileSync(shared(`expected/${file}`)));
}

/** Ratios may differ by 0.0001, and all else must be equal. Columns that CSV lacks count only if they are expected. */
export function assertRows(actual: object[], expected: Record<string, unknown>[]) {
  assert.equal(actual.length, expected.length, "number of rows");
  expected.forEach((row, i) => {
    const found = Object.fromEntries(
      Object.entries(actual[i]).filter(([column]) => !/^measured_/.test(column) || column in row),
    );
    for (const column of Object.keys(row).filter((column) => /average|per_mile/.test(column))) {
      const [a, b] = [found[column], row[column]];
      if (typeof a === "number" && typeof b === "number" && Math.abs(a - b) < 0.000101) found[column] = b;
    }
    assert.deepEqual(found, row);
  });
}
