/** Real trips against rows that were computed independently, with GEOS and PROJ. */
import assert from "node:assert/strict";
import { curbside, scratch } from "../support/cli.ts";
import { shared, sharedTest } from "../support/shared.ts";
import { assertRows, expectedRows, parseRows, writeDebs, ZILLOW } from "../support/trips.ts";

const map = (name: string) => ["-n", shared(`data/boundaries/${name}`)];
const DAILY = ["--window-interval", "1 day"];
const TABLES: Record<string, [string, ...string[]]> = {
  "foil-zillow-1h.csv": ["foil-2013", "-n", ZILLOW],
  "foil-taxi-zones-1d-dropoff.csv": [
    "foil-2013",
    ...map("taxi_zones.shp"),
    "--name-field",
    "zone",
    "--group-by",
    "dropoff",
    ...DAILY,
  ],
  "foil-geojson-1d.csv": ["foil-2013", ...map("neighborhoods.geojson"), ...DAILY],
  "debs-zillow-1m.csv": ["debs-2015", "-n", ZILLOW, "--window-interval", "1 minute"],
  "uneven-census-1d.csv": ["uneven", ...map("cb_2023_36_cousub_500k.shp"), ...DAILY],
};

for (const [table, [trips, ...flags]] of Object.entries(TABLES)) {
  sharedTest(`${table} comes out with 1 and with 3 workers`, async () => {
    using folder = scratch();
    const data = trips === "debs-2015" ? writeDebs(folder.path) : shared(`data/${trips}`);
    for (const workers of ["1", "3"]) {
      const summary = `${folder.path}/summary.json`;
      const { code, stdout, stderr } = await curbside([
        "process",
        "--data",
        data,
        ...flags,
        "--workers",
        workers,
        "--summary",
        summary,
      ]);
      assert.equal(code, 0, stderr);
      assertRows(parseRows(stdout), expectedRows(table));
      const { fares, rows } = JSON.parse(Deno.readTextFileSync(summary));
      assert.deepEqual([fares.unmatched, rows], [trips === "uneven" ? 990 : 0, expectedRows(table).length]);
    }
  });
}

for (const [file, received, duplicate] of [["2010-01-quoted.csv", 1999, 1], ["2013-10-unquoted.csv", 99, 0]] as const) {
  sharedTest(`the Illinois file ${file} has no malformed row`, async () => {
    using folder = scratch();
    const files = ["--rides", shared(`data/illinois/${file}`), "--fares", folder.write("none.csv", "")];
    const { stdout } = await curbside(["process", ...files, "--output", `${folder.path}/rows.csv`, "--summary", "-"]);
    const { rides } = JSON.parse(stdout);
    assert.deepEqual([rides.received, rides.malformed, rides.duplicate], [received, 0, duplicate]);
  });
}
