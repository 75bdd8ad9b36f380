import assert from "node:assert/strict";
import { Publisher } from "../../src/group/publisher.ts";
import { HOUR_MS } from "../support/model.ts";
import { Random } from "../support/random.ts";
import { World } from "./world.ts";

Deno.test("a former owner's old partial takes nothing from later totals", async () => {
  const world = Object.assign(new World(new Random(1)), { turn: () => Promise.resolve() });
  const publish = (partition: number, rides: number) => {
    const sums = { rides, fareCents: 100 * rides, tipCents: 0, distanceMillimiles: 0, cardTipCents: 0 };
    const partial = {
      partition,
      windowEndMs: HOUR_MS,
      sums: new Map([["Soho", { ...sums, cardDistanceMillimiles: 0 }]]),
    };
    return new Publisher(world.database(world), HOUR_MS).write([partial], new AbortController().signal);
  };
  await publish(0, 10);
  await publish(0, 4);
  await publish(1, 1);
  assert.deepEqual([...world.table.values()].map(({ rides, fareCents }) => [rides, fareCents]), [[11, 1100]]);
});
