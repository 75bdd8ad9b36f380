/** What users stored with one release must open, whole, in every later one. */
import assert from "node:assert/strict";
import { DatabaseSync } from "node:sqlite";
import { curbside, eventually, scratch, start } from "../support/cli.ts";

const MAP = JSON.stringify({
  type: "FeatureCollection",
  features: [{
    type: "Feature",
    properties: { name: "Soho" },
    geometry: { type: "Polygon", coordinates: [[[0, 0], [2, 0], [2, 2], [0, 2], [0, 0]]] },
  }],
});

Deno.test("a store of format 1 keeps its rows, rejects, map, matched keys and waiting events", async () => {
  using folder = scratch();
  {
    using db = new DatabaseSync(`${folder.path}/curbside.db`);
    db.exec(Deno.readTextFileSync(new URL("format-1.sql", import.meta.url)));
  }
  const state = ["--state", folder.path],
    query = async () => (await curbside(["query", ...state])).stdout.split("\n").slice(1, -1);
  assert.deepEqual(await query(), [
    "Soho,2013-01-13T10:00:00Z,2013-01-13T11:00:00Z,1,9.50,3.00,2.000,9.5000,3.0000,1.5000,1.5000",
  ]);
  assert.equal(JSON.parse((await curbside(["rejects", ...state])).stdout).payload, "broken");

  await using processor = start([
    "process",
    "--listen",
    "0",
    ...state,
    "-n",
    folder.write("map.geojson", MAP),
    "--idle-timeout",
    "0",
  ]);
  const url = await processor.url(),
    fares = ["matched", "waiting"].map((id) => `${id},L,V,2013-01-13 10:04:27,CSH,5,0,0,0,0,5`);
  const counts = await (await fetch(`${url}/v1/fares`, { method: "POST", body: fares.join("\n") })).json();
  assert.deepEqual([counts.duplicate, counts.joined], [1, 1]);
  assert.deepEqual((await (await fetch(`${url}/dashboard/map`)).json()).features[0].properties, { name: "Soho" });
  await eventually(async () =>
    assert.deepEqual(await query(), [
      "Soho,2013-01-13T10:00:00Z,2013-01-13T11:00:00Z,2,14.50,3.00,4.000,7.2500,1.5000,0.7500,1.5000",
    ])
  );
});
