import assert from "node:assert/strict";
import { findInputs } from "../../src/transports/files/discover.ts";
import { scratch } from "../support/cli.ts";
import { refuses } from "./archives.ts";

const findIn = (place: string) => findInputs([place], { groupBy: "pickup" });

/** Gives each pair as "rides fares". */
async function find(names: string, links: Record<string, string> = {}) {
  using folder = scratch();
  for (const name of names.split(" ")) folder.write(name, "");
  for (const [name, target] of Object.entries(links)) Deno.symlinkSync(target, `${folder.path}/${name}`);
  const { rides, fares } = (await findIn(folder.path)).paths;
  assert.equal(rides.length, fares.length);
  return rides.map((path, i) => `${path} ${fares[i]}`.replaceAll(`${folder.path}/`, ""));
}

Deno.test("pairs come in numeric order, in any form and letter case", async () => {
  const pairs = [
    "z/TRIP_DATA_1.CSV z/Trip_Fare_01.csv.zip",
    "trip_data_2.jsonl.gz trip_fare_2.zip",
    "a/trip_data_10.csv a/trip_fare_10.csv.gz",
  ];
  const litter = "__MACOSX/trip_data_3.csv ._trip_data_1.csv .old/trip_data_4.csv trip_data_5.csv.12.partial notes.txt";
  assert.deepEqual(await find(`${pairs.join(" ")} ${litter}`), pairs);
});

Deno.test("an archive beside its extracted copy is read once", async () => {
  assert.deepEqual(await find("trip_data_1.csv.zip trip_data_1.csv trip_fare_1.zip trip_fare_1/trip_fare_1.csv"), [
    "trip_data_1.csv trip_fare_1/trip_fare_1.csv",
  ]);
  assert.deepEqual((await find("trip_data_1.csv trip_fare_1.csv wire/trip_data_1.csv wire/trip_fare_1.csv")).length, 2);
});

Deno.test("years stay apart and in order, with rides and fares together or in sibling folders", async () => {
  for (const [rides, fares] of [["#", "#"], ["rides/#", "fares/#"], ["#/data", "#/fare"], ["tripData#", "faredata#"]]) {
    const pairs = ["2012", "2013"].flatMap((year) =>
      [1, 2].map((n) => `${rides}/trip_data_${n}.csv ${fares}/trip_fare_${n}.csv`.replaceAll("#", year))
    );
    assert.deepEqual(await find(pairs.join(" ")), pairs);
  }
});

Deno.test("links cause neither a loop nor a second reading", { ignore: Deno.build.os === "windows" }, async () => {
  const pair = "m/trip_data_1.csv m/trip_fare_1.csv";
  assert.deepEqual(await find(pair, { "m/up": "..", latest: "m", broken: "nowhere", self: "self" }), [pair]);
});

Deno.test("a file with no twin is named, and so is a folder with none", async () => {
  await refuses(() => find("trip_data_1.csv trip_fare_1.csv trip_data_2.csv"), /trip_data_2.csv lacks.*trip_fare_2/);
  await refuses(() => find("a/trip_fare_1.csv b/trip_data_1.csv b/trip_fare_1.csv"), /a\/trip_fare_1.csv lacks/);
  await refuses(() => find("rides.csv"), /Found no trip files/);
  await refuses(() => findIn("/no/such/folder"), /does not exist/);
});
