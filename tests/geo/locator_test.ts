import assert from "node:assert/strict";
import { type Areas, buildAreas, ringOf } from "../../src/geo/areas.ts";
import { loadAreas } from "../../src/geo/load.ts";
import { Locator } from "../../src/geo/locator.ts";
import { outlineOf, toGeoJson } from "../../src/geo/outline.ts";
import { property, Random } from "../support/random.ts";
import { namesAt, square } from "./maps.ts";

function mapOf(...records: [name: string, ...polygons: number[][][][]][]) {
  const shapes = records.map(([name, ...polygons]) => ({ name, polygons: polygons.map((rings) => rings.map(ringOf)) }));
  return buildAreas("map", shapes);
}

/** The names of all records that hold the point, the winner first. It looks at every edge. */
function bruteForce({ coordinates, ringStarts, recordFrom, recordTo, recordName }: Areas, x: number, y: number) {
  return recordName.filter((_, record) => {
    let winding = 0;
    for (let ring = recordFrom[record]; ring < recordTo[record]; ring++) {
      for (let at = ringStarts[ring]; at < ringStarts[ring + 1] - 2; at += 2) {
        const up = coordinates[at + 1] < coordinates[at + 3], low = up ? at : at + 2, high = up ? at + 2 : at;
        if (y < coordinates[low + 1] || y >= coordinates[high + 1]) continue;
        const share = (y - coordinates[low + 1]) / (coordinates[high + 1] - coordinates[low + 1]);
        if (x < coordinates[low] + share * (coordinates[high] - coordinates[low])) winding += up ? 1 : -1;
      }
    }
    return winding !== 0;
  });
}

/** A vertex, a point on an edge, or one near either. */
function awkwardPoint(random: Random, { coordinates }: Areas, size: number) {
  const at = 2 * random.below(coordinates.length / 2 - 1), share = random.pick([0, 0.5, random.fraction()]);
  return [at, at + 1].map((i) =>
    coordinates[i] + share * (coordinates[i + 2] - coordinates[i]) +
    random.pick([0, 0, 0, 1e-14, size / 1000, size / 5]) * (random.fraction() - 0.5)
  );
}

property("the lookup agrees with brute force, on maps of any scale", 40, async (random) => {
  const size = random.pick([1e-6, 0.01, 1, 64]), west = random.pick([0, -74.1]), south = random.pick([0, 10.7]);
  const coordinate = random.pick([() => random.below(9) / 8, () => random.fraction()]);
  const ring = () =>
    Array.from({ length: 4 + random.below(12) }, () => [west + size * coordinate(), south + size * coordinate()]);
  const some = <T>(most: number, make: () => T) => Array.from({ length: 1 + random.below(most) }, make);
  const records = some(6, () => some(2, () => some(2, ring)));
  if (random.chance(0.3)) records.push([[square(-120, 35, 0.1)]]);
  const areas = await mapOf(...records.map((polygons, i): [string, ...number[][][][]] => [`${i}`, ...polygons]));
  const locator = new Locator(structuredClone(areas));
  const xs = areas.coordinates.filter((_, i) => i % 2 === 0), ys = areas.coordinates.filter((_, i) => i % 2 === 1);
  const side = Math.max(...[xs, ys].map((all) => Math.max(...all) - Math.min(...all))) + 2e-9;
  const onCellLine = (value: number, all: Float64Array) => {
    const cell = side / 8 ** (1 + random.below(9)), origin = Math.min(...all) - 1e-9;
    return origin + Math.round((value - origin) / cell) * cell;
  };
  for (let i = 0; i < 600; i++) {
    let [x, y] = awkwardPoint(random, areas, size);
    if (random.chance(0.2)) x = onCellLine(x, xs);
    if (random.chance(0.2)) y = onCellLine(y, ys);
    const expected = bruteForce(areas, x, y)[0] ?? 0;
    // Asking again and again splits the cell, down to the last level.
    for (let n = random.chance(0.02) ? 1500 : 3; n > 0; n--) assert.equal(locator.locate(x, y), expected, `${x}, ${y}`);
  }
});

property("a point on a shared border belongs to exactly one side", 10, async (random) => {
  const corners = Array.from(
    { length: 6 },
    (_, i) =>
      Array.from(
        { length: 6 },
        (_, j) => [-74 + (i + random.below(3) / 7) / 100, 40 + (j + random.below(3) / 7) / 100],
      ),
  );
  const tiles = corners.slice(1).flatMap((column, i) =>
    column.slice(1).map((corner, j) => [corners[i][j], corners[i][j + 1], corner, column[j]])
  );
  const locators = await Promise.all(tiles.map(async (tile) => new Locator(await mapOf(["tile", [tile]]))));
  for (let n = 0; n < 300; n++) {
    const i = 1 + random.below(3), j = 1 + random.below(3), share = random.pick([0, 0.5, random.fraction()]);
    const from = corners[i][j], to = random.pick([corners[i + 1][j], corners[i][j + 1]]);
    const [x, y] = from.map((value, axis) => value + share * (to[axis] - value));
    assert.equal(locators.filter((locator) => locator.locate(x, y) !== 0).length, 1);
  }
});

Deno.test("answers stay right when the tree fills up and starts afresh", async () => {
  const areas = await loadAreas({}), locator = new Locator(areas), random = new Random(1);
  // Each vertex that is asked for so often adds several grids of 65 words, and the tree holds a million.
  for (let i = 0; i < 6000; i++) {
    const [x, y] = awkwardPoint(random, areas, 0), first = locator.locate(x, y);
    for (let n = 0; n < 500; n++) if (locator.locate(x, y) !== first) assert.fail(`${x}, ${y}`);
    if (i % 20 === 0) assert.equal(first, bruteForce(areas, x, y)[0] ?? 0);
  }
});

Deno.test("the smallest whole record wins, then the first; holes and NaN are in none", async () => {
  const areas = await mapOf(
    ["large", [square(0, 0, 10), square(7, 7, 2)]],
    ["first", [square(1, 1, 2)]],
    ["second", [square(1, 1, 2).reverse()]],
    ["small part of a huge one", [square(1, 1, 1)], [square(20, 0, 30)]],
  );
  assert.deepEqual(
    namesAt(areas, [5, 5], [1.5, 1.5], [8, 8], [25, 5], [15, 5], [NaN, 5], [5, Infinity], [-1e300, 5]),
    ["large", "first", "Unknown", "small part of a huge one", "Unknown", "Unknown", "Unknown", "Unknown"],
  );
});

Deno.test("records with the same name are one neighborhood, with a warning", async () => {
  const areas = await mapOf(
    ["A", [square(0, 0, 1)]],
    ["Unknown", [square(2, 0, 1)]],
    ["", [square(4, 0, 1)]],
    ["A", [square(6, 0, 3), square(7, 1, 1)]],
  );
  assert.deepEqual(areas.names, ["Unknown", "A"]);
  assert.match(areas.warnings.join("\n"), /same name.*"A".*\n.*1 of 4 records have no name/);
  assert.deepEqual(toGeoJson(outlineOf(areas)).features, [{
    type: "Feature",
    properties: { name: "A" },
    geometry: {
      type: "MultiPolygon",
      coordinates: [[square(0, 0, 1).reverse()], [square(6, 0, 3).reverse(), square(7, 1, 1)]],
    },
  }]);
});
