/** Outages, backfills, wrong clocks and small fleets, on the default settings unless a test says otherwise. */
import assert from "node:assert/strict";
import { STREAMS } from "../../src/events/types.ts";
import { problemsOf } from "../../src/monitoring/health.ts";
import { apiRoutes } from "../../src/web/api.ts";
import { scratch } from "../support/cli.ts";
import { openLive } from "../support/live.ts";
import { DAY_MS, HOUR_MS, MINUTE_MS, modelRows, randomTrip, START_MS, type Trip } from "../support/model.ts";
import { Random } from "../support/random.ts";

const NOW_MS = Date.UTC(2026, 0), ROUND_MS = 20 * MINUTE_MS, ROUNDS_PER_DAY = 72;
const random = new Random(1);

/** A processor, and a fleet whose taxis each make a trip every twenty minutes. */
function city(options: Parameters<typeof openLive>[1] = {}) {
  const folder = scratch(), clock = { nowMs: NOW_MS }, all: Trip[] = [];
  const open = () => {
    const live = openLive(folder.path, { ...options, clock });
    live.store.db.exec("PRAGMA synchronous = OFF");
    return live;
  };
  const world = {
    live: open(),
    clock,
    all,
    /** One trip of each taxi, now or shifted. */
    round(taxiCount: number, shiftMs = 0, firstTaxi = 0) {
      const trips = Array.from(
        { length: taxiCount },
        (_, i) => randomTrip(random, firstTaxi + i, clock.nowMs + shiftMs - i),
      );
      all.push(...trips);
      return trips;
    },
    async drive(
      rounds: number,
      taxiCount: number,
      send = (trips: Trip[]): unknown => world.live.postBoth(trips),
      shiftMs = 0,
    ) {
      for (let i = 0; i < rounds; i++) {
        clock.nowMs += ROUND_MS;
        await send(world.round(taxiCount, shiftMs));
      }
    },
    restart() {
      world.live[Symbol.dispose]();
      world.live = open();
    },
    assertAllCounted() {
      world.live.wait(MINUTE_MS);
      const rows = world.live.rows(), wanted = modelRows(all, all, HOUR_MS);
      assert.equal(rows.reduce((sum, row) => sum + row.rides, 0), all.length);
      wanted.forEach((row, i) => assert.deepEqual(rows[i], row));
    },
    [Symbol.dispose]() {
      world.live[Symbol.dispose]();
      folder[Symbol.dispose]();
    },
  };
  return world;
}

const byTaxi = (trips: Trip[]) => Map.groupBy(trips, ({ ids }) => ids[0]).values();

Deno.test("the fares are down for two days, and then each terminal sends its buffer", async () => {
  using world = city();
  await world.drive(2 * ROUNDS_PER_DAY, 50, (trips) => world.live.post("rides", trips));
  for (const buffer of byTaxi(world.all)) {
    await world.live.post("fares", buffer);
    world.live.wait(MINUTE_MS);
  }
  world.assertAllCounted();
});

Deno.test("the fares are down for two days, and five live ones come before the backlog", async () => {
  using world = city();
  await world.drive(2 * ROUNDS_PER_DAY, 50, (trips) => world.live.post("rides", trips));
  const backlog = [...world.all];
  await world.live.postBoth(world.round(5, 1000));
  for (let i = 0; i < backlog.length; i += 500) await world.live.post("fares", backlog.slice(i, i + 500));
  world.assertAllCounted();
});

Deno.test("the processor is down for two days, and then each taxi retries its buffer", async () => {
  using world = city();
  await world.drive(2 * ROUNDS_PER_DAY, 50);
  const sentCount = world.all.length;
  await world.drive(2 * ROUNDS_PER_DAY, 50, () => {});
  world.restart();
  for (const buffer of byTaxi(world.all.slice(sentCount))) {
    await world.live.postBoth(buffer);
    world.live.wait(MINUTE_MS);
  }
  world.assertAllCounted();
});

Deno.test("last month is posted to a running processor, and counts once however often it is sent", async () => {
  using world = city();
  await world.drive(2 * ROUNDS_PER_DAY, 8);
  const history = Array.from({ length: 200 }, (_, i) => world.round(8, -40 * DAY_MS + i * 3 * HOUR_MS)).flat();
  assert.equal((await world.live.postBoth(history)).joined, history.length);
  assert.equal((await world.live.postBoth(history)).duplicate, history.length);
  await world.drive(ROUNDS_PER_DAY + 6, 8);
  world.restart();
  assert.equal((await world.live.postBoth(history)).late, history.length);
  world.assertAllCounted();
});

for (const retentionMs of [undefined, 30 * DAY_MS]) {
  Deno.test(`five taxis that say 2014 in a replay of 2013 misplace only themselves${retentionMs ? ", with retention" : ""}`, async () => {
    using world = city({ store: { retentionMs } });
    const replayMs = START_MS - NOW_MS;
    await world.drive(2 * ROUNDS_PER_DAY, 8, undefined, replayMs);
    await world.live.postBoth(world.round(5, replayMs + 365 * DAY_MS, 100));
    assert(world.live.processor.status().watermarkMs! > Date.UTC(2014, 0), "they win the vote");
    await world.drive(2 * ROUNDS_PER_DAY, 8, undefined, replayMs);
    assert(world.live.processor.status().watermarkMs! < Date.UTC(2013, 1));
    world.assertAllCounted();
  });
}

Deno.test("five taxis that are 50 minutes fast cost the others nothing, with 30 minutes' lateness", async () => {
  using world = city({ settings: { allowedLatenessMs: 30 * MINUTE_MS } });
  for (let minute = 0; minute < 180; minute++) {
    world.live.wait(MINUTE_MS);
    await world.live.postBoth([...world.round(3, 0, 3 * minute % 60), ...world.round(5, 50 * MINUTE_MS, 100)]);
    assert(world.live.processor.status().watermarkMs! <= world.clock.nowMs);
  }
  assert(world.live.processor.status().horizonMs! > NOW_MS, "windows close all the same");
  world.assertAllCounted();
});

for (const taxiCount of [4, 1]) {
  Deno.test(`time and retention go on when eight taxis become ${taxiCount}`, async () => {
    using world = city({ store: { retentionMs: 3 * DAY_MS } });
    await world.drive(3, 8);
    await world.drive(10 * ROUNDS_PER_DAY, taxiCount);
    assert(world.live.processor.status().watermarkMs! > world.clock.nowMs - 5 * MINUTE_MS);
    const keptDays = (world.clock.nowMs - world.live.rows()[0].windowStartMs) / DAY_MS;
    assert(keptDays >= 3 && keptDays < 3.2, String(keptDays));
    assert.equal((await world.live.post("rides", world.round(1, -5 * DAY_MS))).late, 1);
  });
}

Deno.test("empty requests hold no row back", async () => {
  using world = city();
  await world.live.postBoth(world.round(108, 30 * MINUTE_MS));
  for (let second = 0; second < 6; second++) {
    world.clock.nowMs += 1000;
    await world.live.postBoth([]);
  }
  assert.equal(world.live.rows().reduce((sum, row) => sum + row.rides, 0), 108);
});

/** Returns how many batches were taken before the stream was paused. */
async function postUntilPaused({ live }: ReturnType<typeof city>, stream: "rides" | "fares", batches: Trip[][]) {
  for (const [i, batch] of batches.entries()) {
    const refusal = await live.post(stream, batch).then(() => undefined, (error) => error);
    if (refusal) return assert.equal(refusal.kind, "paused"), i;
  }
  return batches.length;
}

for (const daysAgo of [1, 30]) {
  Deno.test(`a backfill of rides first, from ${daysAgo} days ago, pauses though the fares' clock is ahead`, async () => {
    using world = city({ settings: { maxStateBytes: 2 << 20 } });
    const trips = world.round(8);
    await world.live.postBoth(trips);
    await world.live.post("fares", trips.map((trip) => ({ ...trip, timeMs: trip.timeMs + 20_000 })));
    const rides = Array.from(
      { length: ROUNDS_PER_DAY },
      (_, i) => world.round(500, i * ROUND_MS - daysAgo * DAY_MS - MINUTE_MS),
    );
    const fares = [...rides];
    rides.splice(0, await postUntilPaused(world, "rides", rides));
    assert(rides.length > 0, "the rides pause");
    for (let turns = 0; rides.length + fares.length > 0; turns++) {
      assert(turns < 10, "it goes on");
      fares.splice(0, await postUntilPaused(world, "fares", fares));
      rides.splice(0, await postUntilPaused(world, "rides", rides));
    }
    world.assertAllCounted();
  });
}

Deno.test("a stream is not paused for ever by one that has ended", async () => {
  using world = city({ settings: { maxStateBytes: 200_000 } });
  await world.drive(3, 8);
  const batches = Array.from({ length: 100 }, (_, i) => world.round(100, -i * MINUTE_MS - 1000));
  batches.splice(0, await postUntilPaused(world, "rides", batches));
  world.live.wait(9000);
  assert.equal(await postUntilPaused(world, "rides", batches), 0);
  world.live.wait(1000);
  assert.equal(await postUntilPaused(world, "rides", batches), batches.length);
  assert(world.live.processor.status().stateBytes <= 200_000);
});

Deno.test("under steady traffic a window closes when its lateness is over, and not before", async () => {
  using world = city();
  const [alone] = world.round(1, 1000, 99);
  await world.live.post("rides", [alone]);
  await world.drive(ROUNDS_PER_DAY + 3, 8);
  assert.equal((await world.live.postBoth(world.round(1, NOW_MS + 2000 - world.clock.nowMs))).joined, 1);
  await world.drive(1, 8);
  assert.equal((await world.live.post("fares", [alone])).late, 1);
  assert.deepEqual([...world.live.store.rejects()].map((json) => JSON.parse(json).reason), ["unmatched", "late"]);
});

Deno.test("a window that closed with no trip takes its events again, across a restart", async () => {
  using world = city();
  const trips = world.round(3, -9 * DAY_MS);
  await world.live.post("rides", trips);
  await world.drive(ROUNDS_PER_DAY + 2, 8);
  assert.equal((await world.live.post("fares", trips)).pending, 3);
  world.restart();
  assert.equal((await world.live.post("rides", trips)).joined, 3);
  assert.equal(world.live.store.summary().rides.unmatched, 3);
  world.assertAllCounted();
});

Deno.test("events that expire together are given up a step at a time, and a restart in between loses none", async () => {
  using world = city({ settings: { maxRejects: Infinity } });
  const count = 120_000;
  await world.live.post(
    "rides",
    Array.from({ length: count }, (_, i) => randomTrip(random, i % 999, NOW_MS - 9 * DAY_MS + i * 20)),
  );
  const unmatched = () => world.live.store.summary().rides.unmatched;
  while (unmatched() === 0) await world.drive(1, 8);
  for (let before = 0, steps = 0; before < count; world.live.wait(0)) {
    assert(unmatched() - before < 70_000 && steps++ < 10);
    if ((before = unmatched()) < count) world.restart();
  }
  assert.deepEqual([unmatched(), world.live.store.summary().rides.pending], [count, 0]);
});

Deno.test("rides in UTC and fares in local time are named within a minute, until they are mended", async () => {
  using world = city();
  const minute = async (shiftMs: number) => {
    for (let second = 0; second < 60; second += 15) {
      const trips = world.round(1, 0, second);
      for (const stream of STREAMS) {
        await world.live.post(
          stream,
          trips.map((trip) => ({ ...trip, timeMs: trip.timeMs + (stream === "fares" ? shiftMs : 0) })),
        );
      }
      world.live.wait(15_000);
    }
    const status = world.live.processor.status();
    return problemsOf(status, { ageMs: 0, status });
  };
  assert.deepEqual(await minute(0), []);
  assert.match((await minute(-5 * HOUR_MS))[0].text, /find no partner.*5 hours earlier.*--time-zone/);
  assert.deepEqual(await minute(0), []);
});

Deno.test("a processor is not ready while a broker has been silent for a minute", () => {
  using folder = scratch();
  using live = openLive(folder.path, { readers: { rides: { name: "topic", partitions: [0] } } });
  const intake = live.processor.intake("rides"), { handle } = apiRoutes(live.store, live.processor)["/readyz"];
  const statusAfter = (waitMs: number) => (live.wait(waitMs), (handle(null!, null!) as Response).status);
  intake.reportUnread(0, undefined);
  assert.deepEqual([statusAfter(50_000), statusAfter(20_000)], [200, 503]);
  intake.reportUnread(0, 0);
  assert.equal(statusAfter(0), 200);
});
