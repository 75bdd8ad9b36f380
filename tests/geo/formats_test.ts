/** Maps in the forms that cities publish. */
import assert from "node:assert/strict";
import { UserError } from "../../src/errors.ts";
import { loadAreas } from "../../src/geo/load.ts";
import { publicRow } from "../../src/rows/row.ts";
import { findInputs } from "../../src/transports/files/discover.ts";
import { dataPython, needs, run } from "../services/tools.ts";
import { curbside, scratch } from "../support/cli.ts";
import { runFiles } from "../support/files.ts";
import { Random } from "../support/random.ts";
import { shared, sharedIsMissing, sharedTest, testUnless } from "../support/shared.ts";
import { assertRows, expectedRows, parseRows } from "../support/trips.ts";

testUnless(
  sharedIsMissing || needs("Python"),
  "the taxi zones place trips alike in every format, and damage is told",
  async () => {
    using folder = scratch(), damaged = scratch();
    await run(await dataPython(), [
      `${import.meta.dirname}/convert.py`,
      shared("data/boundaries/taxi_zones.shp"),
      folder.path,
    ]);
    const { paths } = await findInputs([shared("data/foil-2013")], { groupBy: "dropoff" });
    const forms = [...Deno.readDirSync(folder.path)], random = new Random(1);
    assert.equal(forms.length, 8);
    for (const { name } of forms) {
      try {
        const areas = await loadAreas({ url: `${folder.path}/${name}`, nameField: "zone" });
        const { rows } = await runFiles(paths, areas, { windowMs: 86_400_000, input: { groupBy: "dropoff" } });
        assertRows(rows.map(publicRow), expectedRows("measured/foil-taxi-zones-1d-dropoff.csv"));
        const bytes = Deno.readFileSync(`${folder.path}/${name}`);
        const url = damaged.write(name, bytes.subarray(0, 500 + random.below(bytes.length / 2)));
        await assert.rejects(loadAreas({ url }), (error) => error instanceof UserError && error.message.includes(name));
      } catch (cause) {
        throw new Error(name, { cause });
      }
    }
  },
);

sharedTest("a published GeoPackage lists its layers and takes a choice, and a published TopoJSON loads", async () => {
  const total = (map: string, ...flags: string[]) =>
    curbside([
      "process",
      shared("data/foil-2013"),
      "--window-interval",
      "30d",
      "-n",
      shared(`data/boundaries/${map}`),
      ...flags,
    ]);
  const busiest = ({ stdout }: { stdout: string }) =>
    parseRows(stdout).reduce((a, b) => Number(a.number_of_rides) > Number(b.number_of_rides) ? a : b).neighborhood;
  const unchosen = await total("nyc_boroughs.gpkg");
  assert.match(unchosen.stderr, /nyc.*nyc_boroughs.*--layer|--layer.*nyc.*nyc_boroughs/);
  assert.equal(busiest(await total("nyc_boroughs.gpkg", "--layer", "nyc_boroughs")), "Manhattan");
  assert.match(String(busiest(await total("nyc_nta.topo.json"))), /Midtown/);
});

Deno.test("KML is read in the encoding that it names", async () => {
  using folder = scratch();
  const ring = "<outerBoundaryIs><LinearRing><coordinates>0,0 1,0 1,1 0,0</coordinates></LinearRing></outerBoundaryIs>";
  const kml = `<?xml version="1.0" encoding="windows-1251"?><kml><Placemark><name>\xc0\xf0\xe1\xe0\xf2</name>` +
    `<Polygon>${ring}</Polygon></Placemark></kml>`;
  const { names } = await loadAreas({ url: folder.write("map.kml", Buffer.from(kml, "latin1")) });
  assert(names.includes("Арбат"), names.join());
});
