/** Real trips against rows that were computed independently, with GEOS and PROJ. */
import assert from "node:assert/strict";
import { curbside, scratch } from "../support/cli.ts";
import { assertAccounted } from "../support/model.ts";
import { shared, sharedTest } from "../support/shared.ts";
import { assertRows, expectedRows, parseRows, writePair, ZILLOW } from "../support/trips.ts";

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

/** Checks the rows with 1 and with 3 workers, and gives the summary. */
async function check(table: string, args: string[]) {
  using folder = scratch();
  const path = `${folder.path}/summary.json`, summaries = [];
  for (const workers of ["1", "3"]) {
    const { code, stdout, stderr } = await curbside(["process", ...args, "--workers", workers, "--summary", path]);
    assert.equal(code, 0, stderr);
    assertRows(parseRows(stdout), expectedRows(table));
    summaries.push(JSON.parse(Deno.readTextFileSync(path)));
  }
  assert.deepEqual(summaries[0], summaries[1]);
  assert.equal(summaries[0].rows, expectedRows(table).length);
  assertAccounted(summaries[0]);
  return summaries[0];
}

for (const [table, [trips, ...flags]] of Object.entries(TABLES)) {
  sharedTest(`${table} comes out, with measured distances and with all`, async () => {
    using folder = scratch();
    const args = ["--data", trips === "debs-2015" ? writePair(folder.path) : shared(`data/${trips}`), ...flags];
    await check(`measured/${table}`, args);
    const { fares } = await check(table, [...args, "--max-distance", "off"]);
    assert.equal(fares.unmatched, trips === "uneven" ? 990 : 0);
  });
}

const PUBLISHED = `azure_yellow_2016.csv chicago_2022-04.parquet chicago_bigquery_tfx.csv green_tripdata_2015-01.csv
  green_tripdata_2022-01.parquet green_tripdata_2024-03.parquet green_tripdata_2025-11.parquet opendata_2017_yellow.csv
  seaborn_taxis.csv yellow_2025_sample.parquet yellow_tripdata_2009-01.csv yellow_tripdata_2010-07.csv
  yellow_tripdata_2014-01.csv yellow_tripdata_2015-01.csv yellow_tripdata_2016-07.csv`.split(/\s+/);

for (const file of PUBLISHED) {
  sharedTest(`the published ${file} gives its rows`, async () => {
    const areas = map(file.startsWith("chicago") ? "chicago_community_areas.geojson" : "taxi_zones.shp");
    const args = [shared(`data/published/${file}`), ...areas, "--window-interval", "30d"];
    const { rides, unmeasured } = await check(`published/${file.replace(/\.\w+$/, ".csv")}`, args);
    assert.equal(rides.malformed, 0);
    if (file.includes("2024-03")) assert.equal(unmeasured.no_distance, 3021);
    if (file.includes("2022-01")) assert.equal(unmeasured.past_max_distance, 62);
  });
}

sharedTest("a published file with no tips is refused, and so is one that is cut off", async () => {
  const refusals = {
    "databricks_nyctaxi.parquet": /lacks tip_amount.*Its columns are tpep_pickup_datetime.*--columns tip_amount=NAME/,
    "fhvhv_cut_off.parquet": /cut off or damaged: it starts as Parquet, but lacks the footer/,
  };
  for (const [file, message] of Object.entries(refusals)) {
    const { code, stdout, stderr } = await curbside(["process", shared(`data/published/${file}`)]);
    assert.deepEqual([code, stdout], [1, ""]);
    assert.match(stderr, message);
  }
});

for (const [file, received, duplicate] of [["2010-01-quoted.csv", 1999, 1], ["2013-10-unquoted.csv", 99, 0]] as const) {
  sharedTest(`the Illinois file ${file} has no malformed row`, async () => {
    using folder = scratch();
    const files = ["--rides", shared(`data/illinois/${file}`), "--fares", folder.write("none.csv", "")];
    const { stdout } = await curbside(["process", ...files, "--output", `${folder.path}/rows.csv`, "--summary", "-"]);
    const { rides } = JSON.parse(stdout);
    assert.deepEqual([rides.received, rides.malformed, rides.duplicate], [received, 0, duplicate]);
  });
}
