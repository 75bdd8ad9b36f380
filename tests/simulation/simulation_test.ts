/**
 * The real processor and store, on a virtual clock, against brokers that reorder, repeat, stall and lie about the time,
 * with writes that fail and a process that dies at any statement of a commit.
 */
import assert from "node:assert/strict";
import { perStream, STREAMS } from "../../src/events/types.ts";
import type { Row } from "../../src/rows/row.ts";
import { outboxOf } from "../../src/store/outbox.ts";
import { scratch } from "../support/cli.ts";
import { openLive } from "../support/live.ts";
import * as model from "../support/model.ts";
import { DAY_MS, HOUR_MS, keyOf, MINUTE_MS, randomTrip, START_MS, type Trip } from "../support/model.ts";
import { property, type Random } from "../support/random.ts";

const NOW_MS = Date.UTC(2026, 0);

function scenario(random: Random) {
  const disorderMs = random.pick([0, 20 * MINUTE_MS, 3 * HOUR_MS]),
    stepMs = random.pick([1000, 2 * MINUTE_MS, HOUR_MS]);
  const wrongByMs = random.pick([0, 400 * DAY_MS, -400 * DAY_MS, 100 * 365 * DAY_MS]), fleet = random.pick([12, 1e6]);
  const trips = Array.from({ length: 20 + random.below(200) }, (_, i) => {
    const wrong = random.chance(0.1), timeMs = START_MS + i * stepMs - random.below(disorderMs + 1);
    return randomTrip(random, wrong ? "wrong" : random.below(fleet), timeMs + (wrong ? wrongByMs : 0));
  });
  // The two streams are split differently, as when their hubs were fed by different senders.
  const partitionCounts = perStream(() => 1 + random.below(3));
  const lanes = STREAMS.flatMap((stream) => {
    const events = trips.filter(() => random.chance(0.95))
      .flatMap((trip): (Trip | string)[] =>
        random.pick([[trip, trip], [trip, "not an event"], ...Array(10).fill([trip])])
      );
    const placeOf = (event: Trip | string) =>
      typeof event === "string" ? 0 : event.millimiles % partitionCounts[stream];
    return Array.from({ length: partitionCounts[stream] }, (_, partition) => (
      { stream, partition, events: events.filter((event) => placeOf(event) === partition), busy: false, next: 0 }
    ));
  });
  // With the short lateness, events may be late; then the model is told which.
  const ample = random.chance(0.6);
  const settings = {
    windowMs: random.pick([MINUTE_MS, HOUR_MS, DAY_MS]),
    allowedLatenessMs: ample ? disorderMs : 0,
    maxStateBytes: ample || random.chance(0.5) ? 1 << 30 : 8000,
    maxRejects: 1000,
  };
  const readers = perStream((stream) => ({ name: "hub", partitions: [...Array(partitionCounts[stream]).keys()] }));
  return { lanes, settings, readers, ample };
}

/** Makes the store's n-th statement from now fail, be it the first, the last or the COMMIT itself. */
function sabotage({ store }: ReturnType<typeof openLive>) {
  const fuse = { left: Infinity };
  const burn = () => assert(fuse.left-- > 0, "injected: disk full");
  const prepared = store.prepared.bind(store), exec = store.db.exec.bind(store.db);
  store.prepared = (sql) => (burn(), prepared(sql));
  store.db.exec = (sql) => (sql === "ROLLBACK" || burn(), exec(sql));
  // Durability against a power cut is not what is tested here, and waiting for the disk is slow.
  exec("PRAGMA synchronous = OFF");
  return fuse;
}

property(
  "every event counts once through disorder, stalls, wrong clocks, failed writes and crashes",
  300,
  async (random) => {
    using folder = scratch();
    const { lanes, settings, readers, ample } = scenario(random), clock = { nowMs: NOW_MS };
    const open = () => openLive(folder.path, { settings, readers, clock, store: { sink: "sink", maxRejects: 1000 } });
    let live = open(), outbox = outboxOf(live.store), fuse = sabotage(live);
    using _ = { [Symbol.dispose]: () => live[Symbol.dispose]() };
    const sink = new Map<string, Row>(), shown = new Map<string, number>();
    const rowKey = (row: Row) => `${row.windowEndMs} ${row.neighborhood}`;
    const forward = (limit: number, acknowledged: boolean) => {
      const rows = outbox.unsent(limit);
      for (const row of rows) sink.set(rowKey(row), { ...row });
      if (acknowledged) outbox.acknowledge(rows);
    };
    const deliver = (lane: typeof lanes[0]) => {
      const { stream, partition, events, next } = lane, intake = live.processor.intake(stream);
      if (lane.busy) return;
      if (next === events.length) return intake.reportUnread(partition, 0);
      const messages = events.slice(next, next + 1 + random.below(20)).map((event, i) => ({
        body: new TextEncoder().encode(typeof event === "string" ? event : model.lineOf[stream](event)),
        sequence: next + i,
      }));
      lane.busy = true;
      lane.next += messages.length;
      intake.deliver({ partition, messages, position: String(lane.next) }).then(() => {
        lane.busy = false;
        intake.reportUnread(partition, events.length - lane.next);
      });
    };
    const committed = ({ stream, partition }: typeof lanes[0]) =>
      Number(live.processor.intake(stream).position(partition) ?? 0);

    let stalled = random.pick(lanes);
    for (let turn = 0; lanes.some((lane) => committed(lane) < lane.events.length); turn++) {
      if (random.chance(0.1)) stalled = random.pick(lanes);
      for (const lane of lanes) if (lane !== stalled && random.chance(0.6)) deliver(lane);
      const failing = random.chance(0.2);
      fuse.left = failing ? random.below(random.pick([4, 60])) : Infinity;
      live.wait(random.pick([0, 100, 6000]));
      fuse.left = Infinity;
      await new Promise((resolve) => setImmediate(resolve));
      if (random.chance(0.3)) forward(random.below(30), random.chance(0.8));

      assert(turn < 1000, "it makes progress");
      if (random.chance(failing ? 0.5 : 0.05)) {
        live[Symbol.dispose]();
        [live, outbox, fuse] = [live = open(), outboxOf(live.store), sabotage(live)];
        for (const lane of lanes) Object.assign(lane, { busy: false, next: committed(lane) });
      }

      const summary = live.store.summary(), rows = live.rows();
      model.assertAccounted(summary);
      assert.equal(summary.rows, rows.length);
      for (const stream of STREAMS) {
        const read = lanes.filter((lane) => lane.stream === stream).reduce((sum, lane) => sum + committed(lane), 0);
        assert.equal(summary[stream].received, read, "the counts and the positions are from one commit");
      }
      const now = new Map(rows.map((row) => [rowKey(row), row.rides]));
      for (const [key, rides] of shown) assert(now.get(key)! >= rides, "a written row never shrinks or goes");
      for (const [key, rides] of now) shown.set(key, rides);
    }
    for (const lane of lanes) deliver(lane);
    for (let i = 0; i < 2; i++) live.wait(6000);
    forward(1e6, true);

    const rejects = [...live.store.rejects()].map((json) => JSON.parse(json));
    const counted = perStream((stream) =>
      lanes.filter((lane) => lane.stream === stream).flatMap(({ partition, events }) =>
        events.filter((event, sequence): event is Trip => {
          const found = rejects.filter((reject) =>
            reject.stream === stream && reject.position.partition === partition && reject.position.sequence === sequence
          );
          assert(found.length <= 1, "an event is rejected at most once");
          const reason = found[0]?.reason;
          assert.equal(reason === "malformed", typeof event === "string");
          if (typeof event === "string") return false;
          assert.equal(reason === "future", event.timeMs > NOW_MS + DAY_MS);
          if (ample && reason === "late") assert.equal(event.ids[0], "Mwrong", "only the wrong clock's taxi is late");
          if (reason === "duplicate") {
            const all = lanes.filter((lane) => lane.stream === stream).flatMap(({ events }) => events);
            assert(all.filter((other) => typeof other !== "string" && keyOf(other) === keyOf(event)).length > 1);
          }
          return reason === undefined;
        })
      )
    );
    const expected = model.modelRows(counted.rides, counted.fares, settings.windowMs), summary = live.store.summary();
    assert.deepEqual(live.rows(), expected);
    assert.deepEqual(sink, new Map(expected.map((row) => [rowKey(row), row])));
    for (const stream of STREAMS) {
      assert.equal(new Set(counted[stream].map(keyOf)).size, counted[stream].length, "no key is taken twice");
      assert.equal(summary[stream].joined + summary[stream].pending, counted[stream].length);
      const { unmatched, duplicate, malformed, late, future } = summary[stream];
      assert.equal(
        rejects.filter((reject) => reject.stream === stream).length,
        unmatched + duplicate + malformed + late + future,
      );
    }
  },
);
