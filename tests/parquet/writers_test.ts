import assert from "node:assert/strict";
import { loadAreas } from "../../src/geo/load.ts";
import { publicRow } from "../../src/rows/row.ts";
import { findInputs } from "../../src/transports/files/discover.ts";
import { dataPython, needs, run } from "../services/tools.ts";
import { scratch } from "../support/cli.ts";
import { runFiles } from "../support/files.ts";
import { shared, sharedIsMissing, testUnless } from "../support/shared.ts";
import { assertRows, expectedRows } from "../support/trips.ts";

testUnless(
  sharedIsMissing || needs("Python"),
  "a real month gives the same rows as pyarrow, DuckDB and Polars write it",
  async () => {
    using folder = scratch();
    const python = await dataPython();
    await run(python, [
      `${import.meta.dirname}/writers.py`,
      shared("data/published/green_tripdata_2024-03.parquet"),
      folder.path,
    ]);
    const areas = await loadAreas({ url: shared("data/boundaries/taxi_zones.shp") }),
      forms = [...Deno.readDirSync(folder.path)];
    assert(forms.length > 60);
    for (const { name } of forms) {
      try {
        const { paths, warnings } = await findInputs([`${folder.path}/${name}`], { groupBy: "pickup" });
        const { rows } = await runFiles(paths, areas, { windowMs: 30 * 86_400_000 });
        assertRows(rows.map(publicRow), expectedRows("published/green_tripdata_2024-03.csv"));
        assert.deepEqual(warnings, []);
      } catch (cause) {
        throw new Error(name, { cause });
      }
    }
  },
);
