/** Files that list their trips in one order take a short cut, which must never change an answer. */
import assert from "node:assert/strict";
import { Decoder } from "../../src/events/decoder.ts";
import { buildAreas, ringOf } from "../../src/geo/areas.ts";
import { findPairs } from "../../src/file_run/pairs.ts";
import { run } from "../services/tools.ts";
import { eventually, scratch, start } from "../support/cli.ts";
import { runFiles } from "../support/files.ts";
import * as model from "../support/model.ts";
import { property, Random } from "../support/random.ts";

const { FARE_HEADER, HOUR_MS, keyOf, lineOf, NAMES, randomTrip, START_MS } = model;
const areas = await buildAreas(
  "the model's map",
  NAMES.map((name, x) => ({ name, polygons: [[ringOf([[x, 39], [x, 41], [x + 1, 41], [x + 1, 39]])]] })),
);

function cursorOf(stream: "rides" | "fares", trips: model.Trip[]) {
  const decoder = new Decoder({ groupBy: "pickup", timeZone: "UTC", maxMalformed: 0 }, model.locator);
  const batch = decoder.decodeMessages(stream, [new TextEncoder().encode(trips.map(lineOf[stream]).join("\n"))], false);
  return { batch, origin: { source: 0 }, at: 0, refused: [] };
}

function tripsOf(random: Random, count: number) {
  return Array.from({ length: count }, (_, i) => randomTrip(random, random.below(300), START_MS + (i >> 2) * 1000));
}

Deno.test("a common order is found past a row that one file lacks, and up to the next difference", () => {
  const trips = tripsOf(new Random(1), 200);
  const pairsOf = (fares: model.Trip[]) => findPairs(cursorOf("rides", trips), cursorOf("fares", fares));
  assert.deepEqual(pairsOf(trips), { ride: 0, fare: 0, count: 200 });
  assert.deepEqual(pairsOf(trips.slice(3).toSpliced(100, 1)), { ride: 3, fare: 0, count: 100 });
  const oneTaxi = trips.map((trip, i) => ({ ...trip, ids: trips[0].ids, timeMs: START_MS + i }));
  assert.deepEqual(findPairs(cursorOf("rides", oneTaxi), cursorOf("fares", oneTaxi.slice(1))), {
    ride: 1,
    fare: 0,
    count: 199,
  });
  assert.equal(pairsOf(trips.toSpliced(0, 20, ...trips.slice(0, 20).toReversed())), undefined);
});

Deno.test("ids that have only their hash in common make no pair", () => {
  const trips = tripsOf(new Random(1), 200), rides = cursorOf("rides", trips);
  const fares = cursorOf("fares", trips.with(50, { ...trips[50], ids: ["X", "L0", "VTS"] }));
  fares.batch.idHash[50] = rides.batch.idHash[50];
  assert.equal(findPairs(rides, fares), undefined);
});

property("files in one order, with gaps, copies and strays, give the model's rows", 12, async (random) => {
  const trips = tripsOf(random, random.pick([300, 20_000])), rate = random.pick([0, 0.0005, 0.005, 0.05]);
  // A copy has other amounts, and may be in both files at once, so that it lies within a run of pairs.
  const copyOf = ({ ids, timeMs }: model.Trip) => ({ ...randomTrip(random, 0, timeMs), ids });
  const withCopies = (all: model.Trip[]) =>
    all.flatMap((trip) => random.chance(rate) ? [trip, copyOf(random.pick([trip, random.pick(trips)]))] : [trip]);
  const common = withCopies(trips);
  const [rides, fares] = [0, 1].map(() => withCopies(common).filter(() => !random.chance(rate)));

  using folder = scratch();
  const paths = {
    rides: [folder.write("rides", rides.map(lineOf.rides).join("\n"))],
    fares: [folder.write("fares", [FARE_HEADER, ...fares.map(lineOf.fares)].join("\n"))],
  };
  const { summary, rows, rejects } = await runFiles(paths, areas, { threads: random.pick([1, 1, 2, 3]) });

  assert.deepEqual(rows, model.modelRows(rides, fares, HOUR_MS));
  model.assertAccounted(summary);
  for (const [stream, events, firstLine] of [["rides", rides, 1], ["fares", fares, 2]] as const) {
    const seen = new Set<string>();
    const copies = events.flatMap((trip, i) => seen.size === seen.add(keyOf(trip)).size ? [firstLine + i] : []);
    const found = rejects.filter((reject) => reject.stream === stream && reject.reason === "duplicate");
    assert.deepEqual(found.map(({ position }) => "line" in position && position.line), copies);
    assert.equal(summary[stream].received, events.length);
  }
});

Deno.test("one program can write to both pipes", { ignore: Deno.build.os === "windows" }, async () => {
  using folder = scratch();
  const pipes = [`${folder.path}/rides`, `${folder.path}/fares`], flags = ["--rides", pipes[0], "--fares", pipes[1]];
  await run("mkfifo", pipes);
  await using _generator = start(["generate", "--trips", "60000", ...flags]);
  await using processor = start(["process", ...flags, "--output", "/dev/null"]);
  await eventually(() => assert.match(processor.output.stderr, /Joined 60,000 trips/));
});
